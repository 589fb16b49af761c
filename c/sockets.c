// The supervisor needs to see socket calls only for Unix addresses and in recorded commands. The
// shim sends all others straight to the kernel.
#include "shim.h"

#include <sys/socket.h>
#include <sys/un.h>

long vr_socket(int domain, int type, int protocol) {
    struct vr_call *call = VR_MAKE_CALL(SYS_socket, domain, type, protocol);
    return vr_mode() == VR_MODE_RECORDED ? vr_net(call) : vr_kernel(call);
}

__attribute__((noinline)) static bool is_plain(const struct sockaddr_un *address, size_t size,
                                               enum vr_follow follow) {
    struct vr_target t;
    char path[sizeof address->sun_path + 1] = {0};
    memcpy(path, address->sun_path, (size < sizeof *address ? size : sizeof *address) - 2);
    return path[0] == '\0' || vr_locate(&t, AT_FDCWD, path, follow) == VR_TO_KERNEL;
}

long vr_address(long number, int fd, const void *address, unsigned size) {
    const struct sockaddr_un *local = address;
    struct vr_call *call = VR_MAKE_CALL(number, fd, address, size);
    // Under --stable, the supervisor keeps a client from another checkout's server.
    bool fast = vr_mode() == VR_MODE_FAST && (number == SYS_bind || !vr_self.view.stable);
    bool named = fast && size > sizeof local->sun_family && size <= sizeof *local &&
                 vr_readable(local, size) && local->sun_family == AF_UNIX;
    if (fast && (!named || is_plain(local, size, number == SYS_bind ? VR_NEVER : VR_FOLLOW))) {
        return vr_kernel(call);
    }
    return number == SYS_bind ? vr_net(call) : vr_net_once(call);
}
