// How a process without the filter reaches the supervisor of an unfiltered run.
#ifndef VR_INQUIRY_H
#define VR_INQUIRY_H

#include <errno.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "protocol.h"
#include "sys.h"

// Sends an inquiry to the abstract socket of that name. Returns the connection, or -1.
static inline int vr_inquire(const char *name, const struct vr_inquiry *inquiry) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = 1;
    while (*name != '\0' && size < sizeof address.sun_path) {
        address.sun_path[size++] = *name++;
    }
    long fd = vr_sys(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC), result;
    if (fd < 0) {
        return -1;
    }
    do {
        result = vr_sys(SYS_connect, fd, &address, offsetof(struct sockaddr_un, sun_path) + size);
    } while (result == -EINTR);
    // Once the supervisor has gone, any user could take its socket's name.
    struct ucred peer = {0};
    socklen_t peer_size = sizeof peer;
    if (result < 0 || vr_sys(SYS_getsockopt, fd, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size) < 0 ||
        peer.uid != vr_sys(SYS_geteuid) ||
        vr_unmarked(SYS_sendto, fd, (long)inquiry, sizeof *inquiry, MSG_NOSIGNAL, 0, 0) < 0) {
        vr_sys(SYS_close, fd);
        return -1;
    }
    return (int)fd;
}

// Reads from a socket until the buffer is full or the other side is done. Returns the count.
static inline size_t vr_receive(int socket, void *into, size_t size) {
    size_t got = 0;
    for (long n = -EINTR; got < size && (n > 0 || n == -EINTR); got += n > 0 ? (size_t)n : 0) {
        n = vr_sys(SYS_read, socket, (char *)into + got, size - got);
    }
    return got;
}

#endif
