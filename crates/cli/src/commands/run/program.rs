//! Standing between a program and whoever started us, unnoticed by either.

#[cfg(not(unix))]
pub use other::{end_like, run};
#[cfg(unix)]
pub use unix::{end_like, run};

#[cfg(unix)]
mod unix {
    use std::os::unix::process::{CommandExt, ExitStatusExt};
    use std::process::{Command, ExitCode, ExitStatus};
    use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
    use std::{io, mem, ptr};

    use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH, c_int};

    /// Job control needs none: it stops and continues the whole process group.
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

    /// The program's id while it runs, and otherwise 0.
    static PROGRAM: AtomicI32 = AtomicI32::new(0);

    /// Runs `command` to its end, and passes on the signals that are sent to us meanwhile.
    pub fn run(command: &mut Command) -> io::Result<ExitStatus> {
        // SAFETY: the structures are valid when zeroed, this process has one thread, and both the
        // closure and the handler call only what is async-signal-safe.
        unsafe {
            let (mut held, mut before) = (mem::zeroed(), mem::zeroed());
            libc::sigemptyset(&mut held);
            for signal in FORWARDED {
                libc::sigaddset(&mut held, signal);
            }
            libc::sigprocmask(libc::SIG_BLOCK, &held, &mut before);
            // Were it ignored, the system would discard the program's exit code.
            let on_child = libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            command.pre_exec(move || {
                // `SIGKILL` cannot be passed on.
                #[cfg(target_os = "linux")]
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                libc::signal(libc::SIGCHLD, on_child);
                libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
                Ok(())
            });
            let mut program = command.spawn()?;
            PROGRAM.store(program.id() as i32, SeqCst);

            // Only now, so that the program has inherited what `nohup` or a shell ignores.
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = forward as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            for signal in FORWARDED {
                libc::sigaction(signal, &action, ptr::null_mut());
            }
            libc::sigprocmask(libc::SIG_SETMASK, &before, ptr::null_mut());
            let status = program.wait();
            PROGRAM.store(0, SeqCst);
            status
        }
    }

    extern "C" fn forward(signal: c_int, info: &libc::siginfo_t, _: *mut libc::c_void) {
        // SAFETY: each of these signals has a sender, which is 0 for the kernel.
        let (sender, program) = (unsafe { info.si_pid() }, PROGRAM.load(SeqCst));
        // A terminal signals the whole group, so the program has had it already.
        let from_terminal = sender == 0 && [SIGINT, SIGQUIT, SIGWINCH].contains(&signal);
        if program != 0 && sender != program && !from_terminal {
            // SAFETY: it takes only numbers.
            unsafe { libc::kill(program, signal) };
        }
    }

    /// The program's exit code. If a signal ended it, the same one ends us.
    pub fn end_like(status: ExitStatus) -> ExitCode {
        let Some(signal) = status.signal() else {
            return ExitCode::from(status.code().unwrap_or(1) as u8);
        };
        // SAFETY: the structures are valid when zeroed.
        unsafe {
            // Our core dump would replace the program's.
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
mod other {
    use std::io;
    use std::process::{self, Command, ExitCode, ExitStatus};

    type Handler = extern "system" fn(u32) -> i32;

    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn SetConsoleCtrlHandler(handler: Handler, add: i32) -> i32;
    }

    /// Runs `command` to its end. The console sends Ctrl+C to both of us, and we leave it to the program.
    pub fn run(command: &mut Command) -> io::Result<ExitStatus> {
        extern "system" fn handled(_event: u32) -> i32 {
            1
        }
        // SAFETY: the handler does nothing, and is not inherited.
        unsafe { SetConsoleCtrlHandler(handled, 1) };
        command.status()
    }

    /// Exits with all 32 bits of the program's code, which an `ExitCode` cannot hold.
    pub fn end_like(status: ExitStatus) -> ExitCode {
        process::exit(status.code().unwrap_or(1))
    }
}
