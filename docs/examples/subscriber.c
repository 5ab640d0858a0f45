/* A minimal subscriber. It steers a hand by the outputs `open` and `close`, and prints each spike, and
 * each change in whether spikes can be trusted.
 *
 *   apt-get install libzmq3-dev libmsgpack-dev
 *   cc subscriber.c -o subscriber -lzmq -lmsgpackc      (newer systems: -lmsgpack-c)
 *   ./subscriber tcp://127.0.0.1:5555
 *   ./subscriber tcp://DAEMON_HOST:5555 arm.key_secret daemon.key      (with CURVE)
 */
#include <math.h>
#include <msgpack.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <zmq.h>

#define WATCHDOG_S 0.12
#define REDIAL_S 3.0
#define CLOCK_DRIFT 1e-3
#define KEY_LENGTH 40

typedef struct {
    char own_public[KEY_LENGTH + 1], own_secret[KEY_LENGTH + 1], server[KEY_LENGTH + 1];
} Keys;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static bool is_text(msgpack_object value, const char *text) {
    return value.type == MSGPACK_OBJECT_STR && value.via.str.size == strlen(text) &&
           memcmp(value.via.str.ptr, text, value.via.str.size) == 0;
}

static msgpack_object field(msgpack_object map, const char *key) {
    for (uint32_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; i++)
        if (is_text(map.via.map.ptr[i].key, key)) return map.via.map.ptr[i].val;
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

/* NaN for whatever is not a finite number. */
static double number(msgpack_object value) {
    if (value.type == MSGPACK_OBJECT_POSITIVE_INTEGER) return value.via.u64;
    if (value.type == MSGPACK_OBJECT_NEGATIVE_INTEGER) return value.via.i64;
    return value.type == MSGPACK_OBJECT_FLOAT64 && isfinite(value.via.f64) ? value.via.f64 : NAN;
}

static void print_spikes(msgpack_object body) {
    msgpack_object units = field(body, "units"), times = field(body, "times");
    if (units.type != MSGPACK_OBJECT_ARRAY || times.type != MSGPACK_OBJECT_ARRAY) return;
    for (uint32_t i = 0; i < units.via.array.size && i < times.via.array.size; i++) {
        double unit = number(units.via.array.ptr[i]), time_s = number(times.via.array.ptr[i]);
        if (!isnan(unit) && !isnan(time_s)) printf("unit %.0f at %.6f\n", unit, time_s);
    }
}

/* From -1, opening, to 1, closing. It is 0 unless both outputs are usable numbers. */
static double hand_speed(msgpack_object body) {
    msgpack_object usable = field(body, "usable"), outputs = field(body, "outputs");
    double speed = number(field(outputs, "close")) - number(field(outputs, "open"));
    if (usable.type != MSGPACK_OBJECT_BOOLEAN || !usable.via.boolean || isnan(speed)) return 0;
    return speed < -1 ? -1 : speed > 1 ? 1 : speed;
}

/* Put your motor's driver here. */
static void set_motor(double speed) {
    static double last = 0;
    if (speed != last) printf("hand %.2f\n", last = speed);
}

/* From a line such as `public-key = "..."`, in a file from `harmonica-rt keys`. */
static void read_key(const char *path, const char *name, char *key) {
    FILE *file = fopen(path, "r");
    char line[256], found[16];
    while (file && fgets(line, sizeof line, file))
        if (sscanf(line, " %15s = \"%40[^\"]", found, key) == 2 && strcmp(found, name) == 0 &&
            strlen(key) == KEY_LENGTH) {
            fclose(file);
            return;
        }
    fprintf(stderr, "Cannot read a %s from %s.\n", name, path);
    exit(2);
}

static bool use_keys(void *socket, const Keys *keys) {
    return zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY, keys->own_public, KEY_LENGTH + 1) == 0 &&
           zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, keys->own_secret, KEY_LENGTH + 1) == 0 &&
           zmq_setsockopt(socket, ZMQ_CURVE_SERVERKEY, keys->server, KEY_LENGTH + 1) == 0;
}

/* Leave ZMQ_HEARTBEAT_IVL off: with a full queue it makes libzmq abort the process. */
static void *subscribe(void *context, const char *endpoint, const Keys *keys) {
    void *socket = zmq_socket(context, ZMQ_SUB);
    int timeout_ms = 10, linger_ms = 0;
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "spikes", 6);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "status", 6);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "outputs", 7);
    if ((keys->server[0] && !use_keys(socket, keys)) || zmq_connect(socket, endpoint) != 0) {
        fprintf(stderr, "Cannot connect: %s\n", zmq_strerror(zmq_errno()));
        exit(2);
    }
    return socket;
}

/* When a message was sent, on our clock. The quickest delivery so far relates the two clocks, so a
 * message that queued while this program was held up shows its age. */
static double offset_s = INFINITY;
static double sent_s(msgpack_object body) {
    static double last_s = 0;
    double sent = number(field(body, "sent")), delivered_s = now_s() - sent;
    if (isnan(sent)) return -INFINITY;
    offset_s += CLOCK_DRIFT * (sent - last_s);
    if (delivered_s < offset_s || sent < last_s) offset_s = delivered_s;
    last_s = sent;
    return sent + offset_s;
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5555";
    Keys keys = {0};
    if (argc == 4) {
        read_key(argv[2], "public-key", keys.own_public);
        read_key(argv[2], "secret-key", keys.own_secret);
        read_key(argv[3], "public-key", keys.server);
    } else if (argc > 2) {
        fprintf(stderr, "Usage: %s [ADDRESS [CLIENT.key_secret DAEMON.key]]\n", argv[0]);
        return 2;
    }
    void *context = zmq_ctx_new(), *socket = subscribe(context, endpoint, &keys);
    setvbuf(stdout, NULL, _IOLBF, 0);
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    msgpack_unpacked body;
    msgpack_unpacked_init(&body);
    double speed = 0, speed_until_s = 0, trusted_until_s = 0, quiet_since_s = now_s();
    bool trusted = false;
    for (;;) {
        char topic[8] = {0};
        if (zmq_recv(socket, topic, 7, 0) >= 0 && zmq_msg_recv(&frame, socket, 0) >= 0 &&
            msgpack_unpack_next(&body, zmq_msg_data(&frame), zmq_msg_size(&frame), NULL) > 0) {
            double fresh_until_s = sent_s(body.data) + WATCHDOG_S;
            if (now_s() < fresh_until_s) quiet_since_s = now_s();
            if (strcmp(topic, "status") == 0)
                trusted_until_s = is_text(field(body.data, "state"), "running") ? fresh_until_s : 0;
            if (strcmp(topic, "spikes") != 0) { /* a status has the latest outputs too */
                speed = hand_speed(body.data);
                speed_until_s = fresh_until_s;
            } else if (trusted && now_s() < fresh_until_s)
                print_spikes(body.data);
        }
        /* A link can die unannounced, and the clock of a computer that has slept makes all look old. */
        if (now_s() - quiet_since_s > REDIAL_S) {
            offset_s = INFINITY;
            zmq_close(socket);
            socket = subscribe(context, endpoint, &keys);
            quiet_since_s = now_s();
        }
        set_motor(now_s() < speed_until_s ? speed : 0);
        if (trusted != (now_s() < trusted_until_s)) {
            trusted = !trusted;
            puts(trusted ? "trusted" : "not trusted: stop the motor if it follows the spikes");
        }
    }
}
