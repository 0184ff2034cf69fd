/* A Direct3D 9 program for DXVK: a triangle in several fixed-function states, and with several pixel shaders. */
#include <assert.h>
#include <d3d9.h>
#include <windows.h>

#define OK(call) assert(SUCCEEDED(call))

static void draw(IDirect3DDevice9 *device) {
    static const struct { float x, y, z; DWORD color; } corners[] = {
        {-1, -1, 0, 0xffff0000}, {0, 1, 0, 0xff00ff00}, {1, -1, 0, 0xff0000ff}};
    OK(IDirect3DDevice9_DrawPrimitiveUP(device, D3DPT_TRIANGLELIST, 1, corners, sizeof *corners));
}

int main(void) {
    D3DPRESENT_PARAMETERS present = {
        .BackBufferWidth = 32, .BackBufferHeight = 32, .BackBufferFormat = D3DFMT_X8R8G8B8,
        .SwapEffect = D3DSWAPEFFECT_DISCARD, .Windowed = TRUE,
        .hDeviceWindow = CreateWindowA("STATIC", "scene", WS_POPUP, 0, 0, 32, 32, NULL, NULL, NULL, NULL)};
    IDirect3D9 *direct3d = Direct3DCreate9(D3D_SDK_VERSION);
    IDirect3DDevice9 *device;
    IDirect3DQuery9 *done;
    assert(direct3d);
    OK(IDirect3D9_CreateDevice(direct3d, 0, D3DDEVTYPE_HAL, present.hDeviceWindow,
                               D3DCREATE_HARDWARE_VERTEXPROCESSING, &present, &device));
    OK(IDirect3DDevice9_SetFVF(device, D3DFVF_XYZ | D3DFVF_DIFFUSE));
    OK(IDirect3DDevice9_BeginScene(device));
    for (DWORD state = 0; state < 8; state++) {
        OK(IDirect3DDevice9_SetRenderState(device, D3DRS_LIGHTING, state & 1));
        OK(IDirect3DDevice9_SetRenderState(device, D3DRS_SPECULARENABLE, state >> 1 & 1));
        OK(IDirect3DDevice9_SetRenderState(device, D3DRS_ALPHABLENDENABLE, state >> 2));
        draw(device);
    }
    for (DWORD constant = 0; constant < 8; constant++) {
        /* ps_2_0; mov oC0, c[constant]; end */
        const DWORD code[] = {0xffff0200, 0x02000001, 0x800f0800, 0xa0e40000 | constant, 0x0000ffff};
        IDirect3DPixelShader9 *shader;
        OK(IDirect3DDevice9_CreatePixelShader(device, code, &shader));
        OK(IDirect3DDevice9_SetPixelShader(device, shader));
        draw(device);
    }
    OK(IDirect3DDevice9_EndScene(device));
    OK(IDirect3DDevice9_CreateQuery(device, D3DQUERYTYPE_EVENT, &done));
    OK(IDirect3DQuery9_Issue(done, D3DISSUE_END));
    /* This only flushes: with no GPU, the query never ends. */
    OK(IDirect3DQuery9_GetData(done, NULL, 0, D3DGETDATA_FLUSH));
    /* DXVK compiles on threads of its own, which no call waits for. The parent ends the input once they rest. */
    char line;
    DWORD count;
    WriteFile(GetStdHandle(STD_OUTPUT_HANDLE), "drawn\n", 6, &count, NULL);
    ReadFile(GetStdHandle(STD_INPUT_HANDLE), &line, 1, &count, NULL);
    /* DXVK can crash in its own teardown, so the device stays alive. */
    return 0;
}
