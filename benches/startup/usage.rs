//! Runs a program, and reads what the kernel charged it and its children.

use std::io::{BufRead, BufReader, Read, Seek};
use std::mem;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};

pub struct Usage {
    pub stdout: String,
    /// User and system time, over all threads.
    pub cpu_ms: f64,
    /// The peak memory of the largest process.
    pub resident_mb: f64,
}

/// Runs `command`, which must succeed. It gets `SIGTERM` at the first line of output that has `stop_at`.
pub fn run(command: &mut Command, stop_at: Option<&str>) -> Result<Usage> {
    let mut errors = tempfile::tempfile()?;
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(errors.try_clone()?)
        .spawn()?;
    let (id, mut stop_at, mut stdout) = (child.id() as i32, stop_at, String::new());
    for line in BufReader::new(child.stdout.take().context("no output")?).lines() {
        let line = line?;
        if stop_at.take_if(|text| line.contains(*text)).is_some() {
            // SAFETY: the child has not been waited for, so the id is still its own.
            unsafe { libc::kill(id, libc::SIGTERM) };
        }
        stdout += &(line + "\n");
    }
    let mut status = 0;
    // SAFETY: zeros are a valid `rusage`, and the child is ours and has not been waited for.
    let usage = unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        ensure!(
            libc::wait4(id, &mut status, 0, &mut usage) > 0,
            "cannot wait for {command:?}"
        );
        usage
    };
    let (status, mut stderr) = (ExitStatus::from_raw(status), String::new());
    errors.rewind()?;
    errors.read_to_string(&mut stderr)?;
    ensure!(
        status.success() && stop_at.is_none(),
        "{command:?} failed ({status}):\n{stdout}{stderr}"
    );
    let ms = |time: libc::timeval| time.tv_sec as f64 * 1e3 + time.tv_usec as f64 / 1e3;
    Ok(Usage {
        stdout,
        cpu_ms: ms(usage.ru_utime) + ms(usage.ru_stime),
        resident_mb: usage.ru_maxrss as f64 * 1024.0 / 1e6,
    })
}
