package postgres

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// This file has the security settings of libpq that pgx does not know. Each takes effect or is refused.

var tlsVersions = map[string]uint16{
	"": 0, "TLSv1": tls.VersionTLS10, "TLSv1.1": tls.VersionTLS11, "TLSv1.2": tls.VersionTLS12,
	"TLSv1.3": tls.VersionTLS13,
}

// secure applies those settings to config, from its URL or else from the environment.
func secure(config *pgx.ConnConfig) error {
	take := func(parameter, variable string) string {
		value := config.RuntimeParams[parameter]
		delete(config.RuntimeParams, parameter) // pgx would send it to the database.
		return cmp.Or(value, os.Getenv(variable))
	}
	if take("gssencmode", "PGGSSENCMODE") == "require" {
		return errors.New("gssencmode or PGGSSENCMODE asks for GSSAPI encryption, which dialtree lacks; " +
			"use sslmode=verify-full")
	}
	if take("requirepeer", "PGREQUIREPEER") != "" {
		return errors.New("dialtree cannot check requirepeer or PGREQUIREPEER; " +
			"take it out, and let only the database's user write to the socket's folder")
	}
	if take("requiressl", "PGREQUIRESSL") == "1" && mayGoWithoutTLS(config) {
		return errors.New("dialtree does not read requiressl or PGREQUIRESSL; write sslmode=require")
	}
	oldest, oldestKnown := tlsVersions[take("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION")]
	newest, newestKnown := tlsVersions[take("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION")]
	if !oldestKnown || !newestKnown {
		return errors.New("ssl_min_protocol_version or ssl_max_protocol_version is no version of TLS; " +
			"write TLSv1.2 or TLSv1.3")
	}
	file, folder := take("sslcrl", "PGSSLCRL"), take("sslcrldir", "PGSSLCRLDIR")
	configs := tlsConfigs(config)
	if len(configs) == 0 {
		return nil
	}
	lists, err := readRevocationLists(file, folder)
	if err != nil {
		return err
	}
	for _, c := range configs {
		c.MinVersion, c.MaxVersion = max(c.MinVersion, oldest), newest
		switch {
		case len(lists) == 0:
		case c.RootCAs != nil:
			c.VerifyConnection = func(state tls.ConnectionState) error {
				return checkRevocation(state.PeerCertificates, c.RootCAs, lists)
			}
		case file+folder != "":
			return errors.New("sslcrl and sslcrldir need the authority's certificate; give it as sslrootcert")
		}
	}
	return nil
}

func tlsConfigs(config *pgx.ConnConfig) []*tls.Config {
	configs := []*tls.Config{config.TLSConfig}
	for _, fallback := range config.Fallbacks {
		configs = append(configs, fallback.TLSConfig)
	}
	return slices.DeleteFunc(configs, func(c *tls.Config) bool { return c == nil })
}

func mayGoWithoutTLS(config *pgx.ConnConfig) bool {
	return len(tlsConfigs(config)) <= len(config.Fallbacks)
}

// readRevocationLists reads a file and a folder that `openssl rehash` has prepared. Without either it
// reads libpq's default file, if there is one.
func readRevocationLists(file, folder string) (lists []*x509.RevocationList, err error) {
	var paths []string
	if folder != "" {
		paths, _ = filepath.Glob(filepath.Join(folder, "*.r[0-9]*")) // A bad pattern finds none.
		if len(paths) == 0 {
			return nil, fmt.Errorf("sslcrldir %s holds no revocation list; run `openssl rehash` on it", folder)
		}
	}
	if file != "" {
		paths = append(paths, file)
	}
	if home, err := os.UserHomeDir(); err == nil && len(paths) == 0 {
		paths, _ = filepath.Glob(filepath.Join(home, ".postgresql", "root.crl"))
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("%w; correct sslcrl or PGSSLCRL", err)
		}
		before := len(lists)
		for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
			if block.Type != "X509 CRL" {
				continue
			}
			list, err := x509.ParseRevocationList(block.Bytes)
			if err != nil {
				return nil, fmt.Errorf("%s: %w; give a revocation list of version 2", path, err)
			}
			lists = append(lists, list)
		}
		if len(lists) == before {
			return nil, fmt.Errorf("%s holds no revocation list; give one in PEM form", path)
		}
	}
	return lists, nil
}

// checkRevocation asks, as libpq does, for a current list from each issuer of the database's chain.
func checkRevocation(presented []*x509.Certificate, roots *x509.CertPool, lists []*x509.RevocationList) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range presented[1:] {
		options.Intermediates.AddCert(certificate)
	}
	chains, err := presented[0].Verify(options)
	if err != nil {
		return err
	}
	chain := chains[0]
	for i, certificate := range chain {
		// The root is its own issuer. It is checked only where it is the database's certificate itself.
		if i > 0 && i == len(chain)-1 {
			break
		}
		if err := checkCertificate(certificate, chain[min(i+1, len(chain)-1)], lists); err != nil {
			return err
		}
	}
	return nil
}

func checkCertificate(certificate, issuer *x509.Certificate, lists []*x509.RevocationList) error {
	covered := false
	for _, list := range lists {
		if !bytes.Equal(list.RawIssuer, certificate.RawIssuer) || list.CheckSignatureFrom(issuer) != nil {
			continue
		}
		for _, entry := range list.RevokedCertificateEntries {
			if entry.SerialNumber.Cmp(certificate.SerialNumber) == 0 {
				return fmt.Errorf("the certificate of %q has been revoked", certificate.Subject)
			}
		}
		covered = covered || list.NextUpdate.IsZero() || time.Now().Before(list.NextUpdate)
	}
	if !covered {
		return fmt.Errorf("there is no current revocation list from %q", issuer.Subject)
	}
	return nil
}
