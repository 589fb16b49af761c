package remotetest

import (
	"os"
	"strings"
)

// Isolate keeps this process from the user's own remote and credentials, and from
// the public endpoint and metadata address that S3 clients turn to by default.
// Call it from TestMain.
func Isolate() {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "AWS_") || strings.HasPrefix(name, "MINIO_") || strings.HasPrefix(name, "VRIFT_REMOTE") {
			_ = os.Unsetenv(name)
		}
	}
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL": "none", "AWS_EC2_METADATA_DISABLED": "true", "XDG_CONFIG_HOME": os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_CONFIG_FILE": os.DevNull, "MINIO_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		_ = os.Setenv(name, value)
	}
}
