/* A minimal subscriber. It steers a hand by the outputs `open` and `close`, and prints each spike, and
 * each change in whether spikes can be trusted.
 *
 *   apt-get install libzmq3-dev libmsgpack-dev
 *   cc subscriber.c -o subscriber -lzmq -lmsgpackc      (newer systems: -lmsgpack-c)
 *   ./subscriber tcp://127.0.0.1:5555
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

static void print_spikes(msgpack_object body) {
    msgpack_object units = field(body, "units"), times = field(body, "times");
    if (units.type != MSGPACK_OBJECT_ARRAY || times.type != MSGPACK_OBJECT_ARRAY) return;
    for (uint32_t i = 0; i < units.via.array.size && i < times.via.array.size; i++)
        printf("unit %d at %.6f\n", (int)units.via.array.ptr[i].via.u64, times.via.array.ptr[i].via.f64);
}

/* From -1, opening, to 1, closing. The daemon sends 0 for outputs that are not usable. */
static double hand_speed(msgpack_object body) {
    msgpack_object outputs = field(body, "outputs"), open = field(outputs, "open"), close = field(outputs, "close");
    if (open.type != MSGPACK_OBJECT_FLOAT64 || close.type != MSGPACK_OBJECT_FLOAT64) return 0;
    double speed = close.via.f64 - open.via.f64;
    return speed < -1 ? -1 : speed > 1 ? 1 : speed;
}

/* Put your motor's driver here. */
static void set_motor(double speed) {
    static double last = 0;
    if (speed != last) printf("hand %.2f\n", last = speed);
}

/* Leave ZMQ_HEARTBEAT_IVL off: with a full queue it makes libzmq abort the process. */
static void *subscribe(void *context, const char *endpoint) {
    void *socket = zmq_socket(context, ZMQ_SUB);
    int timeout_ms = 10, linger_ms = 0;
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "spikes", 6);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "status", 6);
    zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "outputs", 7);
    if (zmq_connect(socket, endpoint) != 0) {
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
    double sent = field(body, "sent").via.f64, delivered_s = now_s() - sent;
    offset_s += CLOCK_DRIFT * (sent - last_s);
    if (delivered_s < offset_s || sent < last_s) offset_s = delivered_s;
    last_s = sent;
    return sent + offset_s;
}

int main(int argc, char **argv) {
    const char *endpoint = argc > 1 ? argv[1] : "tcp://127.0.0.1:5555";
    void *context = zmq_ctx_new(), *socket = subscribe(context, endpoint);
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
            socket = subscribe(context, endpoint);
            quiet_since_s = now_s();
        }
        set_motor(now_s() < speed_until_s ? speed : 0);
        if (trusted != (now_s() < trusted_until_s)) {
            trusted = !trusted;
            puts(trusted ? "trusted" : "not trusted: stop the motor if it follows the spikes");
        }
    }
}
