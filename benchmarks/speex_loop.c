/* Runs SpeexDSP's canceller over whole signals. Declared here, so that no headers are needed. */
#include <stdint.h>

void *speex_echo_state_init(int frame, int tail);
int speex_echo_ctl(void *state, int request, void *value);
void speex_echo_cancellation(void *state, const int16_t *near, const int16_t *far, int16_t *out);
void speex_echo_state_destroy(void *state);
enum { SET_SAMPLING_RATE = 24 };

void cancel(const int16_t *reference, const int16_t *observed, int16_t *residual, int frames,
            int frame, int tail, int samplerate) {
    void *state = speex_echo_state_init(frame, tail);
    speex_echo_ctl(state, SET_SAMPLING_RATE, &samplerate);
    for (int n = 0; n < frames; n += frame)
        speex_echo_cancellation(state, observed + n, reference + n, residual + n);
    speex_echo_state_destroy(state);
}
