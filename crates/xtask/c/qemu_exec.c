/* Preloaded into an AArch64 program under qemu, so that it can start another. The kernel would do that
 * only with a handler in binfmt_misc, which is a change to the whole system. These are Rust's two ways. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <elf.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define QEMU "qemu-aarch64"

static __typeof__(execvp) *next_execvp;
static __typeof__(posix_spawnp) *next_posix_spawnp;

/* The machine's own programs cannot preload this. Each qemu sets the variable again, from QEMU_SET_ENV. */
__attribute__((constructor)) static void start(void) {
    unsetenv("LD_PRELOAD");
    next_execvp = dlsym(RTLD_NEXT, "execvp");
    next_posix_spawnp = dlsym(RTLD_NEXT, "posix_spawnp");
}

static bool is_aarch64(const char *path) {
    Elf64_Ehdr header = {0};
    int file = open(path, O_RDONLY | O_CLOEXEC);
    bool is_whole = file >= 0 && read(file, &header, sizeof header) == sizeof header;
    if (file >= 0) close(file);
    return is_whole && !memcmp(header.e_ident, ELFMAG, SELFMAG) && header.e_machine == EM_AARCH64;
}

/* Declares `words`: qemu, `path`, and the arguments after the first. */
#define WITH_QEMU(words, path, arguments) \
    size_t count = 1; \
    while (arguments[count]) count++; \
    char *words[count + 2]; \
    words[0] = QEMU, words[1] = (char *)path; \
    memcpy(words + 2, arguments + 1, count * sizeof *words)

int execvp(const char *path, char *const arguments[]) {
    if (!is_aarch64(path)) return next_execvp(path, arguments);
    WITH_QEMU(words, path, arguments);
    return next_execvp(QEMU, words);
}

int posix_spawnp(pid_t *id, const char *path, const posix_spawn_file_actions_t *actions,
                 const posix_spawnattr_t *attributes, char *const arguments[], char *const variables[]) {
    if (!is_aarch64(path)) return next_posix_spawnp(id, path, actions, attributes, arguments, variables);
    WITH_QEMU(words, path, arguments);
    return next_posix_spawnp(id, QEMU, actions, attributes, words, variables);
}
