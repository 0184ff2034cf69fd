//! A Bevy game with a loading screen, behind which the pipelines of earlier launches compile.
//!
//! The bar shows only when there is something to replay: after a driver update, or on a first launch
//! with shipped recipes. To see it, run the game once, delete its `*.shards.*` files, and run it again.

use bevy::core_pipeline::tonemapping::Tonemapping;
use bevy::prelude::*;
use pipewarm_bevy::{Options, Pace, Pipewarm, PluginGroupExt, ReplayProgress};

fn main() -> AppExit {
    let options = Options::for_app("pipewarm", "loading_screen");
    App::new()
        .add_plugins(DefaultPlugins.set_with_pipewarm(default(), &options))
        .add_plugins(game)
        .run()
}

/// The label of the only level's pipelines.
pub const LEVEL: &str = "courtyard";

/// Everything that is despawned when loading ends.
#[derive(Component)]
pub struct LoadingScreen;

#[derive(Component)]
struct Bar;

/// The loading screen, and then the level.
pub fn game(app: &mut App) {
    let is_loading = any_with_component::<LoadingScreen>;
    let has_finished = |progress: Res<ReplayProgress>| progress.finished;
    let start_level = (end_loading, spawn_level).chain().run_if(has_finished);
    app.add_systems(Startup, (spawn_camera, begin_loading))
        .add_systems(Update, (fill_bar, start_level).run_if(is_loading));
}

fn begin_loading(
    mut commands: Commands,
    pipewarm: Res<Pipewarm>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    pipewarm.set_pace(Pace::Loading);

    let mut strip = |width, height, base_color| {
        let material = StandardMaterial {
            base_color,
            unlit: true,
            ..default()
        };
        let mesh = Mesh3d(meshes.add(Rectangle::new(width, height)));
        (mesh, MeshMaterial3d(materials.add(material)))
    };
    let frame = strip(4.1, 0.4, Color::BLACK);
    let bar = strip(4.0, 0.3, Color::srgb(1.0, 0.6, 0.1));
    let in_view = camera_transform() * Transform::from_xyz(0.0, 0.0, -6.0);
    commands.spawn((LoadingScreen, frame, in_view, children![(Bar, bar)]));
}

fn fill_bar(progress: Res<ReplayProgress>, mut bar: Single<&mut Transform, With<Bar>>) {
    let fraction = progress.fraction();
    bar.scale.x = fraction.max(0.001);
    bar.translation = Vec3::new(2.0 * (fraction - 1.0), 0.0, 0.01);
}

fn end_loading(
    mut commands: Commands,
    pipewarm: Res<Pipewarm>,
    screen: Single<Entity, With<LoadingScreen>>,
) {
    pipewarm.set_pace(Pace::Background);
    pipewarm.set_labels(&[LEVEL]);
    commands.entity(*screen).despawn();
}

fn camera_transform() -> Transform {
    Transform::from_xyz(0.0, 3.5, 7.0).looking_at(Vec3::new(0.0, 0.5, 0.0), Vec3::Y)
}

/// Spawns the one camera, which the loading screen and the level share.
pub fn spawn_camera(mut commands: Commands) {
    // The default tone mapping needs a feature of Bevy's that this example is built without.
    let tonemapping = Tonemapping::AcesFitted;
    commands.spawn((Camera3d::default(), tonemapping, camera_transform()));
}

/// Spawns a floor, two lights with shadows, and a ball and a box in each of six ways to blend.
pub fn spawn_level(
    mut commands: Commands,
    mut meshes: ResMut<Assets<Mesh>>,
    mut materials: ResMut<Assets<StandardMaterial>>,
) {
    commands.spawn((
        Mesh3d(meshes.add(Plane3d::default().mesh().size(10.0, 7.0))),
        MeshMaterial3d(materials.add(Color::srgb(0.6, 0.6, 0.55))),
    ));
    let ball = meshes.add(Sphere::new(0.5));
    let cube = meshes.add(Cuboid::from_length(0.8));
    let alpha_modes = [
        AlphaMode::Opaque,
        AlphaMode::Mask(0.5),
        AlphaMode::Blend,
        AlphaMode::AlphaToCoverage,
        AlphaMode::Add,
        AlphaMode::Multiply,
    ];
    for (column, alpha_mode) in (0u8..).map(f32::from).zip(alpha_modes) {
        for (mesh, z, clearcoat) in [(&ball, 1.0, 1.0), (&cube, -1.0, 0.0)] {
            let material = StandardMaterial {
                base_color: Color::hsla(60.0 * column, 0.8, 0.5, 0.75),
                alpha_mode,
                clearcoat,
                ..default()
            };
            commands.spawn((
                Mesh3d(mesh.clone()),
                MeshMaterial3d(materials.add(material)),
                Transform::from_xyz(1.3 * (column - 2.5), 0.5, z),
            ));
        }
    }
    commands.spawn((
        DirectionalLight {
            illuminance: 2500.0,
            shadow_maps_enabled: true,
            ..default()
        },
        Transform::from_xyz(3.0, 6.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y),
    ));
    commands.spawn((
        PointLight {
            shadow_maps_enabled: true,
            ..default()
        },
        Transform::from_xyz(-3.0, 4.0, 3.0),
    ));
}
