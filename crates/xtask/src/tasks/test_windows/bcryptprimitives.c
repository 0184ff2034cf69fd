/* Rust's standard library takes random bytes from this DLL, which Wine 8 lacks. */

#include <windows.h>

/* RtlGenRandom, under the name that advapi32 exports. */
BOOLEAN NTAPI SystemFunction036(PVOID buffer, ULONG length);

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size)
{
    return size <= MAXDWORD && SystemFunction036(data, (ULONG)size);
}
