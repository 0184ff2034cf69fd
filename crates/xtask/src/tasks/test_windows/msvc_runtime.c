/* The static part of Microsoft's C runtime, as far as a DLL in Rust needs it. MinGW compiles it. */
#include <windows.h>

ULONG _tls_index;
int _fltused;
const void *type_info_vtable __asm__("\"??_7type_info@@6B@\"");

/* The linker sorts sections by what follows the `$`, so these enclose the thread-locals and their callbacks. */
__attribute__((section(".tls"))) char _tls_start;
__attribute__((section(".tls$ZZZ"))) char _tls_end;
__attribute__((section(".CRT$XLA"))) const PIMAGE_TLS_CALLBACK first_callback = NULL;
__attribute__((section(".CRT$XLZ"))) const PIMAGE_TLS_CALLBACK last_callback = NULL;

const IMAGE_TLS_DIRECTORY _tls_used = {
    .StartAddressOfRawData = (ULONG_PTR)&_tls_start,
    .EndAddressOfRawData = (ULONG_PTR)&_tls_end,
    .AddressOfIndex = (ULONG_PTR)&_tls_index,
    .AddressOfCallBacks = (ULONG_PTR)(&first_callback + 1),
};

BOOL WINAPI _DllMainCRTStartup(HINSTANCE module, DWORD event, void *reserved) { return TRUE; }
