# Sourced: install Debian packages as root, and say which.
# Anyone may have a sudo that is not theirs to use, so it is called only if SUDO=yes.

can_install_packages() {
    command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || [ "${SUDO:-}" = yes ]; }
}

missing_packages() {
    local package
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            echo "$package"
    done
}

install_packages() {
    local missing as_root=()
    mapfile -t missing < <(missing_packages "$@")
    [ ${#missing[@]} -gt 0 ] || return 0
    if ! can_install_packages; then
        echo "This needs Debian's ${missing[*]}. Install them, or allow sudo with SUDO=yes." >&2
        return 1
    fi
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    echo "Installing with apt-get: ${missing[*]}"
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}
