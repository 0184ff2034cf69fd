//! Runs the user's program, forwarding signals to it and its exit status to the caller.

#[cfg(unix)]
pub use unix::{exit_like, has_orphans, is_interrupted, run};
#[cfg(not(unix))]
pub use windows::{exit_like, has_orphans, is_interrupted, run};

#[cfg(unix)]
mod unix {
    use std::os::unix::process::{CommandExt, ExitStatusExt};
    use std::process::{Command, ExitCode, ExitStatus};
    use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
    use std::{io, mem, ptr};

    use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH, c_int};

    /// The signals to forward. Job-control signals already reach the whole process group.
    const FORWARDED: [c_int; 9] = [
        libc::SIGABRT,
        SIGALRM,
        SIGHUP,
        SIGINT,
        SIGQUIT,
        SIGTERM,
        SIGUSR1,
        SIGUSR2,
        SIGWINCH,
    ];

    /// The program's process id while it runs, and otherwise 0.
    static PROGRAM_PID: AtomicI32 = AtomicI32::new(0);
    static INTERRUPTED: AtomicBool = AtomicBool::new(false);

    /// Runs `command` to its end, and passes on the signals that are sent to us meanwhile. Only
    /// `on_start` may start a thread, since an earlier one changes the signals that the program inherits.
    pub fn run(command: &mut Command, on_start: impl FnOnce()) -> io::Result<ExitStatus> {
        // SAFETY: `sigset_t` and `sigaction` are valid when zeroed, this process has one thread, and
        // the closure and the handler call only what is async-signal-safe.
        unsafe {
            let (mut blocked, mut before) = (mem::zeroed(), mem::zeroed());
            libc::sigemptyset(&mut blocked);
            for signal in FORWARDED {
                libc::sigaddset(&mut blocked, signal);
            }
            libc::sigprocmask(libc::SIG_BLOCK, &blocked, &mut before);
            // If `SIGCHLD` were ignored, the kernel would discard the program's exit code.
            let on_child = libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            command.pre_exec(move || {
                // `SIGKILL` cannot be forwarded, so the kernel kills the program when we die.
                #[cfg(target_os = "linux")]
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::signal(libc::SIGCHLD, on_child);
                libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
                Ok(())
            });
            // What the program leaves behind becomes our child, so that we can wait for it.
            #[cfg(target_os = "linux")]
            libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1 as libc::c_ulong);
            let program = command.spawn()?.id() as i32;
            PROGRAM_PID.store(program, SeqCst);

            // Handlers are set after the spawn, so the program inherits what `nohup` or a shell ignores.
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = forward as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            for signal in FORWARDED {
                libc::sigaction(signal, &action, ptr::null_mut());
            }
            libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
            on_start();
            let status = wait_for(program);
            PROGRAM_PID.store(0, SeqCst);
            status
        }
    }

    /// Waits for one child, and reaps the orphans that end before it does.
    fn wait_for(program: c_int) -> io::Result<ExitStatus> {
        loop {
            let mut status = 0;
            // SAFETY: `status` outlives the call.
            let ended = unsafe { libc::waitpid(-1, &mut status, 0) };
            let error = io::Error::last_os_error();
            if ended == program {
                return Ok(ExitStatus::from_raw(status));
            } else if ended < 0 && error.kind() != io::ErrorKind::Interrupted {
                return Err(error);
            }
        }
    }

    /// Whether a process that the program started is still running. Only Linux tells us.
    pub fn has_orphans() -> bool {
        loop {
            // SAFETY: the status may be null.
            let ended = unsafe { libc::waitpid(-1, ptr::null_mut(), libc::WNOHANG) };
            if ended <= 0 {
                return ended == 0;
            }
        }
    }

    /// Whether a signal has asked us to end.
    pub fn is_interrupted() -> bool {
        INTERRUPTED.load(SeqCst)
    }

    extern "C" fn forward(signal: c_int, info: &libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: `si_pid` is set for each forwarded signal, and is 0 if the kernel sent it.
        let (sender, program) = (unsafe { info.si_pid() }, PROGRAM_PID.load(SeqCst));
        if [libc::SIGABRT, SIGHUP, SIGINT, SIGQUIT, SIGTERM].contains(&signal) {
            INTERRUPTED.store(true, SeqCst);
        }
        // A terminal signals the whole group, so the program has that signal already.
        let from_terminal = sender == 0 && [SIGINT, SIGQUIT, SIGWINCH].contains(&signal);
        if program != 0 && sender != program && !from_terminal {
            // SAFETY: `kill` takes no pointers, and is async-signal-safe.
            unsafe { libc::kill(program, signal) };
        }
    }

    /// The program's exit code. If a signal ended it, the same one ends us.
    pub fn exit_like(status: ExitStatus) -> ExitCode {
        let Some(signal) = status.signal() else {
            return ExitCode::from(status.code().unwrap_or(1) as u8);
        };
        // SAFETY: `rlimit` and `sigset_t` are valid when zeroed, and each outlives its call.
        unsafe {
            // Core dumps are turned off, since ours would replace the program's.
            libc::setrlimit(libc::RLIMIT_CORE, &mem::zeroed());
            let mut none = mem::zeroed();
            libc::sigemptyset(&mut none);
            libc::sigprocmask(libc::SIG_SETMASK, &none, ptr::null_mut());
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
        ExitCode::from(128 + signal as u8)
    }
}

#[cfg(not(unix))]
mod windows {
    use std::io;
    use std::process::{self, Command, ExitCode, ExitStatus};

    type Handler = extern "system" fn(u32) -> i32;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn SetConsoleCtrlHandler(handler: Handler, add: i32) -> i32;
    }

    /// Runs `command` to its end. The console sends Ctrl+C to both of us, and we leave it to the program.
    pub fn run(command: &mut Command, on_start: impl FnOnce()) -> io::Result<ExitStatus> {
        extern "system" fn handled(_event: u32) -> i32 {
            1
        }
        // SAFETY: the handler does nothing, and is not inherited.
        unsafe { SetConsoleCtrlHandler(handled, 1) };
        let mut program = command.spawn()?;
        on_start();
        program.wait()
    }

    /// Windows does not tell a process of its children's children.
    pub fn has_orphans() -> bool {
        false
    }

    /// Ctrl+C is left to the program.
    pub fn is_interrupted() -> bool {
        false
    }

    /// Exits with all 32 bits of the program's code, which an `ExitCode` cannot hold.
    pub fn exit_like(status: ExitStatus) -> ExitCode {
        process::exit(status.code().unwrap_or(1))
    }
}
