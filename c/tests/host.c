/* A thread uses a plug-in, and ends after that has been unloaded. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>

static void *use_and_unload(void *path) {
    void *plugin = dlopen(path, RTLD_NOW);
    int (*use)(int);
    if (!plugin || !(*(void **)&use = dlsym(plugin, "use"))) exit(2);
    static int round;
    if (use(round++) != 0 || dlclose(plugin) != 0) exit(1);
    return NULL;
}

int main(int argc, char **argv) {
    for (int round = 0; round < 4; round++) {
        pthread_t thread;
        if (argc != 2 || pthread_create(&thread, NULL, use_and_unload, argv[1]) != 0) return 2;
        pthread_join(thread, NULL);
    }
}
