/* A monotonic clock that, on usual hardware, is read without entering the operating system. */
#ifndef BCSM_CLOCK_H
#define BCSM_CLOCK_H

#if defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

static inline double bcsm_seconds(void) {
    LARGE_INTEGER ticks, per_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&per_second);
    return (double)ticks.QuadPart / (double)per_second.QuadPart;
}
#else
#include <time.h>

static inline double bcsm_seconds(void) {
    struct timespec now;
#if defined(__APPLE__)
    /* There CLOCK_MONOTONIC counts only whole microseconds. */
    clock_gettime(CLOCK_UPTIME_RAW, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

#endif
