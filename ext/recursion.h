/* The sample-by-sample recursion within one group, in float64 whatever the samples are.
 *
 * The weights stay as they were at the group's start. Sample i sees the updates before it through
 *     y(i) = scale · (u(i)·weights + Σ_{j<i} gains[j + 1] · u(i)·u(j)),
 * which is exact: this is the plain recursion, not block LMS.
 */

/* An estimate beyond this has overflowed, or soon would as a float. */
#define ESTIMATE_LIMIT 1e32
/* A group whose residual has this many times the loudest group's energy is a strike. */
#define ABSURD_RESIDUAL 1e4
#define STRIKES_TO_RECOVER 4
#define ENVELOPE_DECAY 0.999

typedef struct {
    double lags[GROUP][GROUP]; /* lags[i][16 − j] = u(i)·u(i − j) */
    double filtered[GROUP];    /* u(i)·weights */
    double observed[GROUP];
    double estimate[GROUP];
    double energies[GROUP + 1]; /* energies[i + 1] = u(i)·u(i) */
} __attribute__((aligned(64))) group_work;

INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }

/* Run samples `from` to `to` of a group. `rule` is a constant, so each gets its own code. */
INLINE void recurse(const bcsm_rule rule, bcsm_kernel *restrict kernel, group_work *restrict work,
                    const int from, const int to) {
    const bcsm_settings *set = &kernel->settings;
    bcsm_state *state = &kernel->state;
    const double bound = kernel->adapting ? set->bound : INFINITY, step = set->step;
    double scale = state->scale, error_power = state->error_power;
    double observed_energy = state->group_observed, residual_energy = state->group_residual;
    double last_error = state->last_error, envelope = state->envelope;
    const double alpha = set->decorrelation;
    const double limit = kernel->adapting && set->estimate_limit ? set->estimate_limit : INFINITY;
    int64_t updates = state->updates;

    UNROLLED for (int i = 0; i < GROUP; i++) {
        if (i < from || i >= to) continue;
        const double *lags = work->lags[i], d = work->observed[i];
        double energy = work->energies[i + 1], along = energy;

        double y = work->filtered[i];
        UNROLLED for (int j = rule == BCSM_UNBIASED ? -1 : 0; j < i; j++)
            y = MULADD_SCALAR(state->gains[j + 1], lags[GROUP - i + j], y);
        double e = MULADD_SCALAR(-scale, y, rule == BCSM_UNBIASED ? d - set->observed_offset : d);
        y *= scale;
        if (RARELY(!(fabs(y) < ESTIMATE_LIMIT))) {
            state->strikes = STRIKES_TO_RECOVER;
            y = 0;
            e = d;
        }

        double estimate = y, residual = e;
        if (rule == BCSM_UNBIASED) {
            /* Weights learned from a whisper of a reference must not blast when it gets loud. */
            envelope = larger(2 * fabs(d), ENVELOPE_DECAY * envelope);
            const double ceiling = larger(limit, envelope);
            estimate = larger(smaller(y, ceiling), -ceiling) + set->estimate_offset;
            residual = d - estimate;

            const double error = e, neighbours = lags[GROUP - 1];
            e = MULADD_SCALAR(-alpha, last_error, e);
            last_error = error;
            along = MULADD_SCALAR(-alpha, neighbours, energy);
            energy = MULADD_SCALAR(alpha, MULADD_SCALAR(alpha, work->energies[i], -neighbours), along);
        }
        work->estimate[i] = estimate;
        observed_energy = MULADD_SCALAR(d, d, observed_energy);
        residual_energy = MULADD_SCALAR(residual, residual, residual_energy);

        double s = set->noise_var, p = energy + set->regularization;
        if (rule == BCSM_SHRINKAGE) { /* the paper's eqs. 18 to 21 */
            const double shrunk = larger(fabs(e) - set->shrink_threshold, 0);
            error_power += set->smoothing * (shrunk * shrunk - error_power);
            state->mean_norm += set->smoothing * (state->norm - state->mean_norm);
            if (!(state->mean_norm > 0)) s = 0;
            else if (error_power < s * state->mean_norm) s = error_power / state->mean_norm;
            state->noise_var = s;
            p = MULADD_SCALAR(set->noise_regularization, s, p);
        } else if (rule == BCSM_UNBIASED) {
            error_power = MULADD_SCALAR(set->smoothing * e, e, (1 - set->smoothing) * error_power);
            s = smaller(s, set->noise_share * energy);
            p = MULADD_SCALAR(set->error_regularization, error_power, p);
        }

        double gain = 0;
        if (fabs(e) > bound) {
            updates++;
            /* With no reference there is no noise to compensate, and s·w would only inflate w. */
            if (energy > 0) {
                double drive = rule == BCSM_SHRINKAGE ? e : e - copysign(set->deadband, e);
                if (rule == BCSM_FIXED && set->deadband == 0) drive = e;
                if (s == 0) {
                    gain = drive * (step / (p * scale));
                } else {
                    /* a = 1 + μs/p and g = μ·drive/p */
                    const double grown = MULADD_SCALAR(step, s, p), inverse = 1 / p;
                    if (rule == BCSM_UNBIASED) drive -= 2 * s * y * inverse;
                    gain = drive * (step / (grown * scale));
                    scale *= grown * inverse;
                }
                if (rule == BCSM_UNBIASED) {
                    state->gains[i] = MULADD_SCALAR(-alpha, gain, state->gains[i]);
                    last_error = MULADD_SCALAR(-gain, scale * along, last_error);
                } else if (rule == BCSM_SHRINKAGE) {
                    const double a = 1 + step * s / p, g = gain * scale;
                    state->norm = a * (a * state->norm + 2 * g * y) + g * g * energy;
                }
            }
        }
        state->gains[i + 1] = gain;
    }

    state->scale = scale;
    state->error_power = error_power;
    state->last_error = last_error;
    state->envelope = envelope;
    state->group_observed = observed_energy;
    state->group_residual = residual_energy;
    state->updates = updates;
}
