/* NLMS as a textbook gives it: one loop to filter, one to update. The yardstick for speed. */
#include <stddef.h>

/* `x` holds `taps` samples of history before its `frames` new ones. */
void textbook_nlms(const float *restrict x, const float *restrict d, float *restrict e,
                   float *restrict w, size_t taps, size_t frames, float step, float epsilon) {
    float energy = 0;
    for (size_t k = 0; k < taps; k++) energy += x[k] * x[k];
    for (size_t n = 0; n < frames; n++) {
        const float *u = x + n + 1;
        energy += u[taps - 1] * u[taps - 1] - x[n] * x[n];
        float y = 0;
        for (size_t k = 0; k < taps; k++) y += w[k] * u[k];
        e[n] = d[n] - y;
        const float gain = step * e[n] / (energy + epsilon);
        for (size_t k = 0; k < taps; k++) w[k] += gain * u[k];
    }
}
