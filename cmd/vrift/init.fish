function vrift --description 'vrift, changing directory into new forks and out of removed ones'
    switch "$argv[1]"
        case create checkout
            set -l out (command vrift $argv)
            set -l code $status
            if set -q out[1]
                printf '%s\n' $out
            end
            if test $code -eq 0; and test -d "$out"
                cd "$out"; or return
            end
            return $code
        case remove abort
            set -l ancestors (command vrift ancestors 2>/dev/null)
            command vrift $argv
            set -l code $status
            for dir in $ancestors
                if not test -d "$PWD"; and test -d "$dir"
                    cd "$dir"; or return
                end
            end
            return $code
        case '*'
            command vrift $argv
    end
end
