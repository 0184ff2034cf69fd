//! Which game a process is, under the layer, and what names its files may have had before.
//!
//! The process that loads the layer decides, so a wrapper in front of it changes nothing.

use std::path::{Path, PathBuf};
use std::{env, fs};

use pipewarm_ash::{Options, Store};
use pipewarm_store::internal::former;

/// Names the app under the layer.
pub const APP_VARIABLE: &str = "PIPEWARM_APP";

/// The name of the program that `pipewarm run` started, which may be a wrapper. It is private to
/// one release.
pub const LAUNCHED_VARIABLE: &str = "PIPEWARM_LAUNCHED";

/// Valve's sample app, whose id unreleased games borrow.
const SPACEWAR: i32 = 480;

/// A program that runs others.
struct Host {
    /// Its file name, less any version.
    names: &'static [&'static str],
    /// The flag that comes before the game, if it has one.
    flag: Option<&'static str>,
    /// The ending of a game's file, where no flag marks it.
    extension: Option<&'static str>,
}

#[rustfmt::skip]
const HOSTS: [Host; 6] = [
    Host { names: &["wine", "wine-preloader", "wine64-preloader"], flag: None, extension: Some(".exe") },
    Host { names: &["mono", "mono-sgen"], flag: None, extension: Some(".exe") },
    Host { names: &["dotnet"], flag: None, extension: Some(".dll") },
    Host { names: &["java", "javaw"], flag: Some("-jar"), extension: None },
    Host { names: &["python", "pythonw"], flag: Some("-m"), extension: Some(".py") },
    Host { names: &["ld-linux.so", "ld-linux-x86-64.so", "ld-linux-aarch64.so"], flag: None, extension: None },
];

/// What a process can see of how it was started. A name is a file's, as [`file_name`] gives it.
#[derive(Default)]
struct Launch {
    executable: String,
    /// The symbolic link through which the executable was started.
    link: Option<String>,
    arguments: Vec<String>,
    /// The AppImage that holds the executable.
    app_image: Option<String>,
    steam_app_id: Option<i32>,
    launched: Option<String>,
}

#[derive(Debug, PartialEq)]
struct Names {
    app: String,
    /// Other names of this game alone.
    former: Vec<String>,
    /// Names that other games may share.
    wrappers: Vec<String>,
}

/// The options of the app that this process is.
pub(crate) fn options() -> Options {
    if let Some(app) = variable(APP_VARIABLE) {
        return former::with_names(Options::for_app("", app), &[], &[]);
    }
    let mut names = Launch::of_this_process().names();
    let options = Options::for_app("", &names.app);
    let versions = other_versions(&names.former, &options);
    names.former.extend(versions);
    former::with_names(options, &names.former, &names.wrappers)
}

/// The name of this process's program, for a report.
pub(crate) fn this_program() -> String {
    let launch = Launch::of_this_process();
    launch.program().unwrap_or(launch.executable)
}

/// A program's file name, less Windows' extension. Other dots stay: `python3.11` is not `python3`.
pub fn file_name(program: &Path) -> String {
    let name = program.file_name().map(|name| name.to_string_lossy());
    without_ending(&name.unwrap_or("unnamed".into()), ".exe").to_owned()
}

impl Launch {
    fn of_this_process() -> Self {
        let path = env::current_exe().unwrap_or_default();
        let arguments = arguments();
        // A game that an AppImage launcher starts inherits these variables, and is not in its folder.
        let mount = variable("APPDIR").and_then(|dir| fs::canonicalize(dir).ok());
        let is_in_image = mount.is_some_and(|dir| path.starts_with(dir));
        let app_image = variable("APPIMAGE").filter(|_| is_in_image);
        let mut ids = ["SteamAppId", "STEAM_COMPAT_APP_ID"].into_iter();
        Self {
            // Linux adds this ending once an update has replaced the file.
            executable: without_ending(&file_name(&path), " (deleted)").to_owned(),
            link: arguments.first().and_then(|first| link_to(&path, first)),
            arguments,
            app_image: app_image.map(|image| file_name(image.as_ref())),
            steam_app_id: ids.find_map(|name| steam_app_id(&variable(name)?)),
            launched: variable(LAUNCHED_VARIABLE),
        }
    }

    fn host(&self) -> Option<&'static Host> {
        let is_version = |c: char| c.is_ascii_digit() || c == '.';
        let name = self.executable.trim_end_matches(is_version);
        HOSTS.iter().find(|host| host.names.contains(&name))
    }

    /// The name of the file that the process runs, unless it is a host that names none.
    fn program(&self) -> Option<String> {
        match self.host() {
            Some(host) => host.game(&self.arguments),
            None => Some(self.link.as_ref().unwrap_or(&self.executable).clone()),
        }
    }

    fn names(&self) -> Names {
        // An AppImage of Wine runs many games, whereas one of Python holds a single game.
        let is_wine = self.executable.starts_with("wine") && self.host().is_some();
        let app_image = self.app_image.clone().filter(|_| !is_wine);
        let known = app_image.or_else(|| self.program());
        // Otherwise the best guess is what the user started.
        let file = known
            .as_ref()
            .or(self.launched.as_ref())
            .unwrap_or(&self.executable);
        let app = match self.steam_app_id {
            Some(id) => format!("steam-{id}"),
            None => without_version(without_ending(file, ".AppImage")).to_owned(),
        };
        // What is inside an AppImage is often named `AppRun`, whichever the game.
        let owns_executable = self.host().is_none() && self.app_image.is_none();
        let (mut former, mut wrappers) = (Vec::new(), Vec::new());
        for name in [file, &self.executable].into_iter().chain(&self.launched) {
            let is_own =
                Some(name) == known.as_ref() || (owns_executable && *name == self.executable);
            let list = if is_own { &mut former } else { &mut wrappers };
            if *name != app && !list.contains(name) {
                list.push(name.clone());
            }
        }
        Names {
            app,
            former,
            wrappers,
        }
    }
}

impl Host {
    fn game(&self, arguments: &[String]) -> Option<String> {
        // Wine puts the game first, as a Windows path.
        let mut words = arguments.iter();
        while let Some(word) = words.next() {
            let path = match self.extension {
                _ if Some(word.as_str()) == self.flag => words.next()?,
                Some(extension) if without_ending(word, extension) != word => word,
                _ => continue,
            };
            let name = path.rsplit(['/', '\\']).next()?;
            let name = without_ending(without_ending(name, ".jar"), self.extension.unwrap_or(""));
            return Some(name.to_owned()).filter(|name| !name.trim().is_empty());
        }
        None
    }
}

/// The id of a game in Steam's catalogue. Anything else that Steam starts has 0, or a number past
/// `i32::MAX`, and may be a launcher of many games.
fn steam_app_id(text: &str) -> Option<i32> {
    text.parse().ok().filter(|&id| id > 0 && id != SPACEWAR)
}

/// The name in `argv[0]`, if that is a symbolic link to `executable`.
fn link_to(executable: &Path, first: &str) -> Option<String> {
    let path = Path::new(first);
    if path.file_name() == executable.file_name() || path.starts_with("/proc") {
        return None;
    }
    let candidates: Vec<PathBuf> = match first.contains('/') {
        true => vec![path.into()],
        false => (env::split_paths(&env::var_os("PATH")?).map(|dir| dir.join(path))).collect(),
    };
    let is_link = |path: &PathBuf| fs::canonicalize(path).is_ok_and(|it| it == executable);
    candidates.iter().any(is_link).then(|| file_name(path))
}

/// The process's arguments. Wine rewrites them after the start, and only the kernel's copy shows that.
fn arguments() -> Vec<String> {
    let lossy = |word| String::from_utf8_lossy(word).into_owned();
    match &cfg!(target_os = "linux").then(|| fs::read("/proc/self/cmdline")) {
        Some(Ok(line)) => line.split(|&byte| byte == 0).map(lossy).collect(),
        _ => (env::args_os().map(|word| word.to_string_lossy().into_owned())).collect(),
    }
}

fn variable(name: &str) -> Option<String> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}

/// `name` less `ending`, in any case, unless nothing would be left.
fn without_ending<'a>(name: &'a str, ending: &str) -> &'a str {
    match name.split_at_checked(name.len().saturating_sub(ending.len())) {
        Some((stem, end)) if !stem.is_empty() && end.eq_ignore_ascii_case(ending) => stem,
        _ => name,
    }
}

/// Splits a name into what comes before its version's digits, those digits, and the rest.
///
/// A version follows a separator, and is `1.2`, `v3`, a date or a long build number. A lone number
/// is a title's, as in `Portal 2` and `Metro 2033`.
fn split_version(name: &str) -> Option<[&str; 3]> {
    let is_digit = |c: char| c.is_ascii_digit();
    name.match_indices(['-', '_', ' ', '.'])
        .find_map(|(at, separator)| {
            let (title, tail) = (&name[..at], &name[at + 1..]);
            let number = tail.strip_prefix(['v', 'V']).unwrap_or(tail);
            let len = number
                .find(|c| !is_digit(c) && c != '.')
                .unwrap_or(number.len());
            let digits = number[..len].trim_end_matches('.');
            let rest = &number[digits.len()..];
            let groups = number.split(|c| !is_digit(c)).map(str::len);
            let is_version = digits.contains('.')
                || number.len() < tail.len()
                || digits.len() >= 6
                || groups.take(3).eq([4, 2, 2]);
            let continues_number = separator == "." && title.ends_with(is_digit);
            let has_title = title.contains(char::is_alphanumeric);
            (is_version && digits.starts_with(is_digit) && has_title && !continues_number)
                .then(|| [&name[..name.len() - number.len()], digits, rest])
        })
}

/// `name` up to its version. What follows that, such as `-beta2-x86_64`, may change as well.
fn without_version(name: &str) -> &str {
    match split_version(name) {
        Some([before, ..]) => {
            let before = before.strip_suffix(['v', 'V']).unwrap_or(before);
            before.trim_end_matches(['-', '_', ' ', '.'])
        }
        None => name,
    }
}

/// The names that differ from one of `names` by their version alone, and have a folder beside the app's.
///
/// A folder's name ends in a hash, so the numbers in it are tried as the version.
fn other_versions(names: &[String], options: &Options) -> Vec<String> {
    let folder = |options: &Options| Some(Store::open(options).ok()?.folder().to_owned());
    let mut found = Vec::new();
    for [before, _, rest] in names.iter().filter_map(|name| split_version(name)) {
        let root = folder(options).and_then(|own| fs::read_dir(own.parent()?).ok());
        for entry in root.into_iter().flatten().flatten() {
            let text = entry.file_name().to_string_lossy().into_owned();
            let readable = text.split('+').next().unwrap_or_default();
            let numbers = |text: &str| -> Vec<String> {
                let runs = text.split(|c: char| !c.is_ascii_digit());
                runs.filter(|run| !run.is_empty())
                    .map(str::to_owned)
                    .collect()
            };
            let numbers = numbers(readable).into_iter().skip(numbers(before).len());
            let numbers: Vec<_> = numbers.collect();
            let guess = |len| format!("{before}{}{rest}", numbers[..len].join("."));
            let is_it = |name: &String| folder(&Options::for_app("", name)) == Some(entry.path());
            found.extend((1..=numbers.len()).map(guess).find(is_it));
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(executable: &str, arguments: &[&str], launched: &str) -> Launch {
        Launch {
            executable: executable.into(),
            arguments: arguments.iter().map(|&word| word.into()).collect(),
            launched: Some(launched.into()),
            ..Launch::default()
        }
    }

    fn names(app: &str, former: &[&str], wrappers: &[&str]) -> Names {
        let owned = |names: &[&str]| names.iter().map(|&name| name.into()).collect();
        Names {
            app: app.into(),
            former: owned(former),
            wrappers: owned(wrappers),
        }
    }

    #[test]
    fn a_version_is_cut_from_a_name() {
        for name in [
            "Game-1.2",
            "Game_1.2.3-beta2-x86_64",
            "Game 1.2",
            "Game.1.2",
            "Game-v2",
            "Game - V1.0",
            "Game_v4.2.1-stable_linux.x86_64",
            "Game-20240115",
            "Game-2024-01-15",
        ] {
            assert_eq!(without_version(name), "Game", "{name}");
        }
        assert_eq!(without_version("Portal 2-1.0"), "Portal 2");
    }

    #[test]
    fn a_number_in_a_title_stays() {
        for name in [
            "Portal 2",
            "Metro-2033",
            "Warhammer 40000",
            "python3.11.7",
            "game-2.x86_64",
            "GTA V",
            "game-vulkan",
            "game.x86_64",
            "1.2",
            "-1.2",
            "hl2_linux",
            "quake-v.2",
        ] {
            assert_eq!(without_version(name), name);
        }
    }

    #[test]
    fn every_short_name_splits_whole_and_keeps_a_title() {
        let letters = ["", "a", "\u{e9}", "v", "1", ".", "-"];
        for mut number in 0..letters.len().pow(6) {
            let mut name = String::new();
            while number > 0 {
                name += letters[number % letters.len()];
                number /= letters.len();
            }
            assert!(split_version(&name).is_none_or(|parts| parts.concat() == name));
            let title = without_version(without_ending(&name, ".1"));
            assert_eq!(title.is_empty(), name.is_empty(), "{name}");
        }
    }

    #[test]
    fn a_host_is_named_after_what_it_runs() {
        for (host, arguments) in [
            (
                "wine64-preloader",
                &[r"C:\Games\Doom.EXE", "+map", "other.exe"][..],
            ),
            ("wine64", &["/usr/lib/wine/wine64", "games/Doom-1.9.exe"]),
            ("python3.11", &["python3", "-O", "/opt/Doom.py"]),
            ("python3", &["python3", "-m", "Doom", "level.py"]),
            ("java", &["java", "-cp", "lwjgl.jar", "-jar", "Doom.jar"]),
            ("dotnet", &["dotnet", "Doom.dll"]),
        ] {
            let names = launch(host, arguments, "wrapper").names();
            assert_eq!(names.app, "Doom");
            assert_eq!(names.wrappers, [host, "wrapper"]);
        }
    }

    #[test]
    fn a_host_that_names_no_file_is_what_the_user_started() {
        let mut java = launch("java", &["java", "org.game.Main"], "game.sh");
        assert_eq!(java.names(), names("game.sh", &[], &["java"]));
        java.steam_app_id = Some(70);
        assert_eq!(java.names(), names("steam-70", &[], &["game.sh", "java"]));
    }

    #[test]
    fn an_app_image_names_its_game_unless_it_is_wines() {
        let image = |executable, arguments, image: &str| Launch {
            app_image: Some(image.into()),
            ..launch(executable, arguments, image)
        };
        let expected = |inner| names("Game", &["Game-1.2.AppImage"], &[inner]);
        assert_eq!(
            image("AppRun", &[], "Game-1.2.AppImage").names(),
            expected("AppRun")
        );
        assert_eq!(
            image("python3", &[], "Game-1.2.AppImage").names(),
            expected("python3")
        );
        assert_eq!(
            image("wine", &["Doom.exe"], "wine-9.AppImage").names(),
            names("Doom", &[], &["wine", "wine-9.AppImage"])
        );
    }

    #[test]
    fn only_a_game_in_steams_catalogue_has_an_id() {
        assert_eq!(steam_app_id("570"), Some(570));
        for text in ["0", "480", "3929200458", "-1", "default", "../1"] {
            assert_eq!(steam_app_id(text), None, "{text}");
        }
    }
}
