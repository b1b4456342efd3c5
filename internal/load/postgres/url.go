package postgres

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	connectTimeout = 5 * time.Second // unless the URL or PGCONNECT_TIMEOUT gives one
	mask           = "xxxxx"
)

// plainParameters matches the start of a query for as long as it holds no secret.
var plainParameters = regexp.MustCompile(`^(?:(?:host|port|dbname|user|service|servicefile|passfile|application_name|` +
	`connect_timeout|target_session_attrs|sslmode|sslcert|sslkey|sslrootcert)=[^&]*(?:&|$))*(?:password=)?`)

// Redact returns url without its password, however badly that is escaped.
func Redact(url string) string {
	scheme, rest, ok := strings.Cut(url, "://")
	if !ok || strings.ContainsAny(scheme, " =:@") {
		return mask
	}
	tail := len(rest) // the secrets of the query start here
	if query := strings.IndexByte(rest, '?') + 1; query > 0 {
		tail = query + len(plainParameters.FindString(rest[query:]))
	}
	shown := rest[:tail]
	if tail < len(rest) {
		shown += mask
	}
	if colon, at := strings.IndexByte(rest[:tail], ':'), strings.LastIndexByte(rest, '@'); 0 <= colon && colon < at {
		if at >= tail {
			at = len(shown)
		}
		shown = shown[:colon+1] + mask + shown[at:]
	}
	return scheme + "://" + shown
}

// parseURL reads url, the PG* variables and the password file.
func parseURL(url string) (*pgx.ConnConfig, error) {
	scheme, rest, _ := strings.Cut(url, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New("this is not a database URL; write postgres://USER@HOST/DATABASE")
	}
	// Else part of a password would pass for a host or database, which errors name.
	if at := strings.LastIndexByte(rest, '@'); at >= 0 && strings.ContainsAny(rest[:at], "@/?") {
		return nil, errors.New("the URL is ambiguous; in a password or parameter write @ as %40, / as %2F and ? as %3F, or use a password file")
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's message may quote the password, so take the one for a URL without it.
		if _, plain := pgx.ParseConfig(strings.TrimSuffix(Redact(url), mask)); plain != nil {
			return nil, fmt.Errorf("%w; correct the URL or the PG* variables", plain)
		}
		return nil, errors.New("the URL's password or one of its parameters cannot be read; write % as %25, & as %26 and = as %3D")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "dialtree"
	}
	return config, nil
}
