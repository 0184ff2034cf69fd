/* A thread uses the library in a plug-in, closes everything, and ends after the plug-in is unloaded.
 * With PLUG_IN this is the plug-in, and without it the program, whose argument is the plug-in's path. */
#include <assert.h>
#include <stddef.h>

#ifdef PLUG_IN
#include <pipewarm.h>

void play(void) {
    PipewarmOptions options = {.size = sizeof options, .app = "plug-in", .dir = "caches"};
    PipewarmWarmUpList *list;
    assert(pipewarm_warm_up_list_open(&options, &list) >= 0);
    assert(pipewarm_warm_up_list_record(list, "key", 3) >= 0);
    assert(pipewarm_warm_up_list_close(list) >= 0);
}
#else
#include <dlfcn.h>
#include <pthread.h>

static void *load_play_unload(void *path) {
    void *plug_in = dlopen(path, RTLD_NOW);
    void (*play)(void);
    assert(plug_in);
    *(void **)&play = dlsym(plug_in, "play");
    play();
    assert(dlclose(plug_in) == 0);
    return NULL;
}

int main(int count, char **arguments) {
    pthread_t thread;
    assert(count == 2);
    assert(pthread_create(&thread, NULL, load_play_unload, arguments[1]) == 0);
    return pthread_join(thread, NULL);
}
#endif
