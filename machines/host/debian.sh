# Fetches Debian's packages of any suite and architecture, without root and without touching the host's own.
# shellcheck source=host/cache.sh
. "${BASH_SOURCE[0]%/*}/cache.sh"

mirror() {
    local found=${ASNP_DEBIAN_MIRROR:-}
    # shellcheck disable=SC2016 # The field is apt's to expand.
    [[ $found ]] || found=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | awk 'NR == 1')
    echo "${found:-http://deb.debian.org/debian}"
}

# Makes `archive` work on SUITE for ARCHITECTURE. The lists are shared, so the caller holds them until it exits.
open_archive() {
    local suite=$1 architecture=$2 state=$cache/apt/$1-$2 url
    url=$(mirror)
    mkdir -p "$state"/{lists/partial,none}
    exec 8>"$state/lock"
    flock 8
    : >"$state/status"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $url $suite main" >"$state/sources.list"
    # The host's proxies and credentials still apply. Its hooks, pins and installed packages do not.
    cat >"$state/apt.conf" <<END
#clear APT::Architectures;
#clear APT::Default-Release;
#clear APT::Update;
#clear Acquire::IndexTargets::deb::DEP-11;
APT { Architecture "$architecture"; Architectures { "$architecture"; }; Install-Recommends "false"; };
APT::Sandbox::User "$(id --user --name)";
Acquire { Languages "none"; Retries "3"; };
Dir::Etc { SourceList "$state/sources.list"; SourceParts "$state/none"; };
Dir::Etc { Preferences "$state/none/none"; PreferencesParts "$state/none"; };
Dir::State { Lists "$state/lists"; Status "$state/status"; Extended_States "$state/extended"; };
Dir::Cache "$state";
END
    apt_conf=$state/apt.conf
    archive get update --error-on=any
}

# archive get|cache ARGUMENT...
archive() { "apt-$1" --config-file "$apt_conf" -qq "${@:2}"; }

# install_tree ARCHITECTURE PACKAGE...: unpacks Debian 13's packages, with all that they depend on, into ./tree.
# No maintainer script runs, so this needs neither root nor an emulator. dpkg is told of them, and can add more.
install_tree() {
    local deb name database=tree/var/lib/dpkg
    open_archive trixie "$1"
    mkdir -p debs/partial "$database"/{info,updates}
    archive get -o "Dir::Cache::Archives=$PWD/debs" --download-only install base-files "${@:2}"
    echo 1 >"$database/info/format"
    for deb in debs/*.deb; do
        # shellcheck disable=SC2016 # The fields are dpkg's to expand.
        name=$(dpkg-deb --show --showformat '${Package}:${Architecture} ${Multi-Arch}' "$deb")
        if [[ $name == *' same' ]]; then name=${name% *}; else name=${name%:*}; fi
        dpkg-deb --fsys-tarfile "$deb" |
            tar -xvp -C tree --exclude={./usr/share/{doc,info,locale,man},./usr/lib/*/gconv} |
            sed -e 's|^\./$|/.|' -e 's|^\.||' -e 's|/$||' >"$database/info/$name.list"
        { dpkg-deb --field "$deb" && printf 'Status: install ok installed\n\n'; } >>"$database/status"
    done
    rm -r debs
}
