package postgres

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const (
	connectTimeout = 5 * time.Second // unless the URL or PGCONNECT_TIMEOUT gives one
	mask           = "xxxxx"
)

// plainParameters matches the start of a query for as long as it holds no secret.
var plainParameters = regexp.MustCompile(`^(?:(?:host|port|dbname|user|service|servicefile|passfile|application_name|` +
	`connect_timeout|target_session_attrs|sslmode|sslcert|sslkey|sslrootcert|sslcrl|sslcrldir)=[^&]*(?:&|` +
	`$))*(?:password=)?`)

// cutPassword matches what is left of USER:PASSWORD@HOST where a # has begun a
// Corefile's comment: no @, and a port that is no number.
var cutPassword = regexp.MustCompile(`^([^@/?:\[,]*:)\d*[^\d@/?,][^@]*$`)

// redact returns url without its password, however badly that is escaped.
func redact(url string) string {
	scheme, rest, ok := strings.Cut(url, "://")
	if !ok || strings.ContainsAny(scheme, " =:@") {
		return mask
	}
	if match := cutPassword.FindStringSubmatch(rest); match != nil {
		return scheme + "://" + match[1] + mask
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
		return nil, errors.New("the URL is ambiguous; in a password or parameter write @ as %40, / as %2F and ? as %3F, " +
			"or use a password file")
	}
	if cutPassword.MatchString(rest) {
		return nil, errors.New("the URL's port is no number, or it ends within a password; " +
			"there write # as %23, or use a password file")
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's message may quote the password, so take the one for a URL without it.
		if _, plain := pgx.ParseConfig(strings.TrimSuffix(redact(url), mask)); plain != nil {
			return nil, fmt.Errorf("%w; correct the URL or the PG* variables", plain)
		}
		return nil, errors.New("the URL's password or one of its parameters cannot be read; " +
			"write % as %25, & as %26 and = as %3D")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "dialtree"
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	// pgx would send these of libpq's to the database, which refuses them. None is needed here.
	for _, name := range []string{
		"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "fallback_application_name",
	} {
		delete(config.RuntimeParams, name)
	}
	if err := secure(config); err != nil {
		return nil, err
	}
	// By default pgx prepares named statements, which a pooler would lose.
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	return config, nil
}

// rotateHosts moves the first host of config to the end, turns times.
func rotateHosts(config *pgx.ConnConfig, turns int) {
	// With sslmode=prefer a host has two entries, whose order must stay.
	var hosts [][]*pgconn.FallbackConfig
	var previous pgconn.FallbackConfig
	for _, entry := range slices.Insert(config.Fallbacks, 0,
		&pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}) {
		if hosts == nil || entry.Host != previous.Host || entry.Port != previous.Port {
			hosts = append(hosts, nil)
		}
		hosts[len(hosts)-1], previous = append(hosts[len(hosts)-1], entry), *entry
	}
	turns %= len(hosts)
	all := slices.Concat(slices.Concat(hosts[turns:], hosts[:turns])...)
	config.Host, config.Port, config.TLSConfig, config.Fallbacks = all[0].Host, all[0].Port, all[0].TLSConfig, all[1:]
}
