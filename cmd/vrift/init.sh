vrift() {
  local vrift_out vrift_dir vrift_status=0
  case "${1-}" in
  create | checkout)
    vrift_out="$(command vrift "$@")" || vrift_status=$?
    if [ -n "$vrift_out" ]; then printf '%s\n' "$vrift_out"; fi
    if [ "$vrift_status" -eq 0 ] && [ -d "$vrift_out" ]; then builtin cd -- "$vrift_out" || return; fi
    ;;
  remove | abort)
    vrift_out="$(command vrift ancestors 2>/dev/null)" || true
    command vrift "$@" || vrift_status=$?
    while IFS= read -r vrift_dir; do
      if [ ! -d "$PWD" ] && [ -d "$vrift_dir" ]; then builtin cd -- "$vrift_dir" || return; fi
    done <<<"$vrift_out"
    ;;
  *)
    command vrift "$@" || vrift_status=$?
    ;;
  esac
  return "$vrift_status"
}
