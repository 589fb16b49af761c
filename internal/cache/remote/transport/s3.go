package transport

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"path"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/vrift/vrift/internal/base/config"
	"github.com/vrift/vrift/internal/base/errcode"
	"github.com/vrift/vrift/internal/cache/remote"
)

type s3 struct {
	client         *minio.Core
	credentials    *credentials.Credentials
	bucket, prefix string
}

func newS3(u *url.URL, s remote.Settings, pool http.RoundTripper) (*s3, error) {
	endpoint, err := url.Parse(cmp.Or(u.Query().Get("endpoint"),
		os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "https://s3.amazonaws.com"))
	if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || strings.Trim(endpoint.Path, "/") != "" {
		return nil, errcode.New(config.Invalid, "its endpoint, or AWS_ENDPOINT_URL, must look like https://HOST or http://HOST:PORT")
	}
	if err := s3utils.CheckValidBucketName(u.Host); err != nil {
		return nil, errcode.New(config.Invalid, "%w; write s3://BUCKET/PREFIX?endpoint=https://HOST", err)
	}
	found := findCredentials(s, pool)
	client, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds: found, Secure: endpoint.Scheme == "https", Transport: pool, MaxRetries: 1,
		Region: cmp.Or(u.Query().Get("region"), os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
	})
	if err != nil {
		return nil, errcode.New(config.Invalid, "%w", err)
	}
	return &s3{client, found, u.Host, strings.Trim(u.Path, "/")}, nil
}

// findCredentials follows the usual chain: variables, files, then the role of
// the pod, container or machine.
func findCredentials(s remote.Settings, pool http.RoundTripper) *credentials.Credentials {
	if s.User != "" {
		return credentials.NewStaticV4(s.User, s.Password, s.Token)
	}
	chain := []credentials.Provider{
		&credentials.EnvAWS{}, &credentials.EnvMinio{}, &credentials.FileAWSCredentials{}, &credentials.FileMinioClient{},
	}
	role := &credentials.IAM{Client: &http.Client{Transport: pool, Timeout: 5 * s.Timeout}}
	switch {
	case cmp.Or(os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE"),
		os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"), os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI")) != "":
		chain = append(chain, role)
	case !strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true"):
		// Outside a cloud, the metadata service does not answer.
		role.Endpoint, role.Client.Timeout = os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"), s.Timeout/4
		chain = append(chain, role)
	}
	return credentials.New(&settled{Chain: credentials.Chain{Providers: chain}})
}

// settled is a chain that stays anonymous once it has found nothing. Chain
// itself would search again for every request.
type settled struct {
	credentials.Chain
	anonymous bool
}

func (c *settled) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	value, err := c.Chain.RetrieveWithCredContext(cc)
	c.anonymous = value.SignerType.IsAnonymous()
	return value, err
}

func (c *settled) IsExpired() bool { return !c.anonymous && c.Chain.IsExpired() }

func (b *s3) secrets() []string {
	value, _ := b.client.GetCreds()
	return []string{value.SecretAccessKey, value.SessionToken}
}

func (b *s3) get(ctx context.Context, name string) (io.ReadCloser, string, error) {
	body, info, _, err := b.client.GetObject(ctx, b.bucket, path.Join(b.prefix, name), minio.GetObjectOptions{})
	return body, info.ETag, b.explain(http.MethodGet, err)
}

func (b *s3) head(ctx context.Context, name string) error {
	_, err := b.client.StatObject(ctx, b.bucket, path.Join(b.prefix, name), minio.StatObjectOptions{})
	if status := minio.ToErrorResponse(err).StatusCode; status != http.StatusBadRequest && status != http.StatusForbidden {
		return b.explain(http.MethodHead, err)
	}
	// The reason for a refusal is in its body, and an answer to HEAD has none.
	body, _, err := b.get(ctx, name)
	if err != nil {
		return err
	}
	return body.Close()
}

func (b *s3) put(ctx context.Context, name string, data []byte, c Condition) error {
	// Not every store knows streaming signatures. All check the body's hash.
	options := minio.PutObjectOptions{DisableContentSha256: true}
	if c.Absent {
		options.SetMatchETagExcept("*")
	} else if c.Version != "" {
		options.SetMatchETag(strings.Trim(c.Version, `"`))
	}
	sum := sha256.Sum256(data)
	_, err := b.client.PutObject(ctx, b.bucket, path.Join(b.prefix, name), bytes.NewReader(data), int64(len(data)),
		"", hex.EncodeToString(sum[:]), options)
	return b.explain(http.MethodPut, err)
}

func (b *s3) explain(method string, err error) error {
	response, ok := errors.AsType[minio.ErrorResponse](err)
	switch {
	case !ok || response.StatusCode == 0:
		return err
	case response.Code == minio.NoSuchBucket:
		return errcode.New(remote.Denied, "there is no bucket %s; create it", b.bucket)
	case response.Code == "ConditionalRequestConflict":
		return failure(method, http.StatusPreconditionFailed)
	case response.StatusCode == http.StatusMovedPermanently || response.Code == "AuthorizationHeaderMalformed":
		return errcode.New(remote.Denied, "the bucket is in another region; add ?region=NAME to the URL")
	case response.Code == "ExpiredToken" || response.Code == "TokenRefreshRequired":
		b.credentials.Expire() // a file or a role may have newer ones by the next request
		return errcode.New(remote.Denied, "the session token has expired; renew the credentials, such as AWS_SESSION_TOKEN")
	case response.Code == minio.AccessDenied:
		return b.accessDenied(method)
	case refusals[response.Code] != "":
		return errcode.New(remote.Denied, "%s", refusals[response.Code])
	}
	return failure(method, response.StatusCode)
}

// refusals explains those of S3's error codes that no second attempt can mend.
var refusals = map[string]string{
	"InvalidToken":          "the session token is not valid; renew the credentials, such as AWS_SESSION_TOKEN",
	"InvalidAccessKeyId":    "it does not know the access key; check the credentials",
	"SignatureDoesNotMatch": "the secret does not fit the access key; check the credentials",
	"RequestTimeTooSkewed":  "this machine's clock differs too much from the server's; set the clock",
}

func (b *s3) accessDenied(method string) error {
	advice := "the credentials need s3:GetObject, and s3:ListBucket on the bucket, without which every miss is refused"
	if method == http.MethodPut {
		advice = "the credentials need s3:PutObject, or set VRIFT_REMOTE_READ_ONLY=1"
	}
	if value, _ := b.client.GetCreds(); value.AccessKeyID == "" {
		advice = "no credentials were found, and " + strings.Replace(advice, "the credentials need", "the public needs", 1)
	}
	return errcode.New(remote.Denied, "it answers %s with 403 Forbidden; %s", method, advice)
}
