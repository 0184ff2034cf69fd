//! The workspace's folders, and running cargo and other programs.

use std::env;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The folder that holds the workspace's `Cargo.toml`.
pub fn workspace_root() -> &'static Path {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    package.ancestors().nth(2).unwrap_or(package)
}

/// Cargo's build folder: `CARGO_TARGET_DIR`, or else `target`.
///
/// A relative path starts at the workspace root, since each package's tests run in a different folder.
pub fn target_dir() -> PathBuf {
    let dir = env::var_os("CARGO_TARGET_DIR").filter(|dir| !dir.is_empty());
    workspace_root().join(dir.unwrap_or_else(|| "target".into()))
}

/// A command for the cargo that started this process, at the workspace root, building into [`target_dir`].
pub fn cargo() -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command
        .current_dir(workspace_root())
        .env("CARGO_TARGET_DIR", target_dir());
    command
}

/// Runs a command to its end, with its output shown.
///
/// # Errors
///
/// The command could not start, or did not succeed.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command
        .status()
        .with_context(|| format!("cannot start `{}`", line(command)))?;
    ensure!(status.success(), "`{}` failed ({status})", line(command));
    Ok(())
}

/// Runs a command to its end, quietly, and returns its standard output.
///
/// # Errors
///
/// The command could not start, or did not succeed; the error then holds all that it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command
        .output()
        .with_context(|| format!("cannot start `{}`", line(command)))?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    ensure!(
        output.status.success(),
        "`{}` failed ({}):\n{stdout}{}",
        line(command),
        output.status,
        String::from_utf8_lossy(&output.stderr),
    );
    Ok(stdout.into_owned())
}

/// Installs the system packages that are missing.
///
/// Each pair is a file that the package installs (a program on `PATH`, or an absolute path) and the
/// package's Debian name.
///
/// # Errors
///
/// Something is missing and this is not root on a system with apt (the error says what to install), or apt failed.
pub fn apt_install(needs: &[(&str, &str)]) -> Result<()> {
    let missing: Vec<&str> = needs
        .iter()
        .filter(|(file, _)| !is_present(file))
        .map(|&(_, package)| package)
        .collect();
    if missing.is_empty() {
        return Ok(());
    }
    let names = missing.join(" ");
    ensure!(
        is_present("apt-get") && is_root(),
        "system packages are missing; install them, on Debian with `sudo apt-get install {names}`"
    );
    eprintln!("Installing {names}");
    let apt_get = || {
        let mut command = Command::new("apt-get");
        command.env("DEBIAN_FRONTEND", "noninteractive").args([
            "-y",
            "-o",
            "DPkg::Lock::Timeout=300",
        ]);
        command
    };
    // One unreachable third-party source fails the update, though the packages may be there.
    let update = output(apt_get().arg("update"));
    let install = output(
        apt_get()
            .args(["install", "--no-install-recommends"])
            // A cross-compiler would otherwise take the place of `gcc-multilib`.
            .arg("--no-remove")
            .args(&missing),
    );
    match (install, update) {
        (Ok(_), _) => Ok(()),
        (Err(install), Ok(_)) => Err(install),
        (Err(install), Err(update)) => Err(update.context(install)),
    }
}

/// Installs Python packages into the folder `target`, after pip itself if the system lacks it.
///
/// # Errors
///
/// pip is missing and could not be installed, or it failed.
pub fn pip_install(target: &Path, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<()> {
    if output(Command::new("python3").args(["-m", "pip", "--version"])).is_err() {
        apt_install(&[("/usr/bin/pip3", "python3-pip")])?;
    }
    let mut pip = Command::new("python3");
    pip.args(["-m", "pip", "install", "--no-compile", "--target"]);
    output(pip.arg(target).args(args)).map(drop)
}

/// Whether a program is on `PATH`, or an absolute path exists.
pub fn is_present(program_or_path: &str) -> bool {
    let path = Path::new(program_or_path);
    if path.is_absolute() {
        return path.exists();
    }
    env::var_os("PATH")
        .is_some_and(|dirs| env::split_paths(&dirs).any(|dir| dir.join(path).is_file()))
}

/// Whether this process may install packages, and act as other users.
pub fn is_root() -> bool {
    output(Command::new("id").arg("-u")).is_ok_and(|id| id.trim() == "0")
}

/// A command's program and arguments, without the environment that its `Debug` form adds.
fn line(command: &Command) -> String {
    let words = [command.get_program()]
        .into_iter()
        .chain(command.get_args());
    words
        .map(|word| word.to_string_lossy())
        .collect::<Vec<_>>()
        .join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_names_the_command_and_holds_its_output() {
        let error = output(cargo().arg("--no-such-flag"))
            .unwrap_err()
            .to_string();
        assert!(error.contains("--no-such-flag` failed"), "{error}");
        assert!(error.contains("unexpected argument"), "{error}");
    }

    #[test]
    fn a_package_whose_file_exists_is_not_installed() {
        let manifest = workspace_root().join("Cargo.lock");
        apt_install(&[(manifest.to_str().unwrap(), "never asked for")]).unwrap();
        assert!(!is_present("pipewarm-no-such-program"));
    }
}
