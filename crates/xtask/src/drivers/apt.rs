//! apt with private sources, lists and cache, which needs no root and changes nothing on the system.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::output;

/// The Debian release that this system runs.
pub const HOST: &str = "bookworm";

pub struct Apt {
    dir: PathBuf,
}

impl Apt {
    /// Sets up for the release `debian` in the empty folder `dir`, on the mirror that this machine uses.
    ///
    /// For any release but the system's own, nothing counts as installed, not even the C library.
    pub fn new(dir: &Path, debian: &str) -> Result<Self> {
        const NEEDS_DEBIAN: &str =
            "they come from Debian 12 (bookworm), and this system has no apt source for it";
        // Without release information, this reads only the source lists: no `apt-get update` need have run.
        let targets = output(Command::new("apt-get").args([
            "indextargets",
            "--no-release-info",
            "--format",
            "$(RELEASE) $(COMPONENT) $(REPO_URI)",
        ]))
        .context(NEEDS_DEBIAN)?;
        let sources: String = {
            let mirror = mirror(&targets).context(NEEDS_DEBIAN)?;
            ["", "-updates", "-backports"]
                .iter()
                .map(|suffix| format!("deb {mirror} {debian}{suffix} main\n"))
                .collect()
        };
        fs::write(dir.join("sources.list"), sources)?;
        fs::create_dir_all(dir.join("sources.list.d"))?;
        fs::create_dir_all(dir.join("lists/partial"))?;

        // The system's hooks would act on the system's own caches.
        let hooks = ["Pre-Invoke", "Post-Invoke", "Post-Invoke-Success"];
        let mut settings = hooks
            .map(|hook| format!("#clear APT::Update::{hook};\n"))
            .concat();
        if debian != HOST {
            let status = dir.join("status");
            fs::write(&status, "")?;
            settings += &format!("Dir::State::status \"{}\";\n", status.display());
        }
        fs::write(dir.join("apt.conf"), settings)?;
        Ok(Self {
            dir: dir.to_owned(),
        })
    }

    /// Turns to the packages of another of Debian's architectures, of which none counts as installed.
    pub fn set_architecture(&self, name: &str) -> Result<()> {
        let (path, status) = (self.dir.join("apt.conf"), self.dir.join("status"));
        fs::write(&status, "")?;
        let settings = format!(
            "{}APT::Architecture \"{name}\";\n#clear APT::Architectures;\n\
             APT::Architectures {{ \"{name}\"; }};\nDir::State::status \"{}\";\n",
            fs::read_to_string(&path)?,
            status.display()
        );
        Ok(fs::write(path, settings)?)
    }

    pub fn update(&self) -> Result<()> {
        output(self.apt_get("update")?.args(["update", "--error-on=any"])).map(drop)
    }

    /// Downloads `packages`, from `suite` if it has them, with the dependencies that the system lacks, and returns the files.
    pub fn download(&self, suite: &str, packages: &[&str]) -> Result<Vec<PathBuf>> {
        output(
            self.apt_get(suite)?
                .args([
                    "install",
                    "--download-only",
                    "--reinstall",
                    "--no-install-recommends",
                ])
                .args(["--yes", "--allow-downgrades", "--target-release", suite])
                .args(packages),
        )?;
        self.downloaded(suite)
    }

    /// As [`Apt::download`], with no dependency.
    pub fn download_alone(&self, suite: &str, packages: &[&str]) -> Result<Vec<PathBuf>> {
        let mut command = self.apt_get(suite)?;
        command.current_dir(self.dir.join(suite).join("archives"));
        output(command.arg("download").args(packages))?;
        self.downloaded(suite)
    }

    /// Downloads the source package `package` of `suite`, and unpacks its upstream part into `dir`.
    pub fn source(&self, suite: &str, package: &str, dir: &Path) -> Result<()> {
        let list = self.dir.join("sources.list");
        fs::write(
            &list,
            fs::read_to_string(&list)?.replace("deb ", "deb-src "),
        )?;
        self.update()?;
        let mut command = self.apt_get(suite)?;
        command.args(["source", "--download-only", &format!("{package}/{suite}")]);
        output(command.current_dir(&self.dir))?;
        let mut unpack = Command::new("sh");
        unpack.args(["-c", r#"tar -xf *.orig.tar.* --strip-components=1 -C "$0""#]);
        output(unpack.arg(dir).current_dir(&self.dir)).map(drop)
    }

    fn downloaded(&self, suite: &str) -> Result<Vec<PathBuf>> {
        let mut debs = Vec::new();
        for entry in fs::read_dir(self.dir.join(suite).join("archives"))? {
            let path = entry?.path();
            if path.extension().is_some_and(|extension| extension == "deb") {
                debs.push(path);
            }
        }
        Ok(debs)
    }

    /// An `apt-get` that downloads into the subfolder `cache`.
    fn apt_get(&self, cache: &str) -> Result<Command> {
        fs::create_dir_all(self.dir.join(cache).join("archives/partial"))?;
        let mut command = Command::new("apt-get");
        command.arg("-c").arg(self.dir.join("apt.conf"));
        for (option, path) in [
            ("Dir::Etc::SourceList", "sources.list"),
            ("Dir::Etc::SourceParts", "sources.list.d"),
            ("Dir::State::Lists", "lists"),
            ("Dir::Cache", cache),
        ] {
            command
                .arg("-o")
                .arg(format!("{option}={}", self.dir.join(path).display()));
        }
        for option in [
            "Debug::NoLocking=1",
            "Acquire::Retries=3",
            "Acquire::Languages=none",
        ] {
            command.args(["-o", option]);
        }
        Ok(command)
    }
}

/// Debian's mirror, among lines of "release component address".
///
/// Other vendors also name a release `bookworm`, so an address that serves `bookworm-updates` comes first.
fn mirror(targets: &str) -> Option<&str> {
    ["bookworm-updates main ", "bookworm main "]
        .iter()
        .find_map(|prefix| targets.lines().find_map(|line| line.strip_prefix(prefix)))
}

#[cfg(test)]
mod tests {
    use super::mirror;

    #[test]
    fn the_mirror_is_debians_and_not_another_vendors() {
        let vendor = "bookworm main file:/vendor/\nbookworm-security main file:/security/\n";
        let targets =
            format!("{vendor}bookworm main file:/debian/\nbookworm-updates main file:/debian/\n");
        assert_eq!(mirror(&targets), Some("file:/debian/"));
        assert_eq!(
            mirror("bookworm main file:/debian/\n"),
            Some("file:/debian/")
        );
        assert_eq!(mirror("noble main file:/ubuntu/\n"), None);
    }
}
