/* The C interface to vrift's workspaces: link with -lvrift-workspace. */
#ifndef VRIFT_WORKSPACE_H
#define VRIFT_WORKSPACE_H

#ifdef __cplusplus
extern "C" {
#endif

/*
 * Carries out one request, such as {"op":"create","from":"/src/app"}, and
 * returns {"result":...} or {"error":{"code":"...","message":"..."}}. Both are
 * UTF-8 JSON. The answer is never NULL; release it with vrift_free. Any number
 * of threads may call at once, but not a child of fork() before it executes.
 */
char *vrift_call(const char *request);

/* Releases an answer of vrift_call. NULL is allowed. */
void vrift_free(char *answer);

#ifdef __cplusplus
}
#endif

#endif
