/* Keeps Wine's desktop open until its input ends. Otherwise each program would start a desktop, which
 * takes seconds to close, and holds that program's standard error until then. */
#include <stdio.h>
#include <windows.h>

int main(void) {
    puts(GetDesktopWindow() ? "open" : "failed");
    fflush(stdout);
    return getchar();
}
