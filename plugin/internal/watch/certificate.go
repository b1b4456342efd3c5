package watch

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// maxPEM is several times the size of a bundle of all public CAs.
const maxPEM = 4 << 20

// Certificate is the files of a TLS listener. Without Authorities, no client is asked for a certificate.
type Certificate struct{ Chain, Key, Authorities string }

// Paths returns the names under which a Set knows the files.
func (c Certificate) Paths() []string { return []string{c.Chain, c.Key, c.Authorities} }

// Read returns nil after a fault.
func (c Certificate) Read(job *load.Job) *tls.Config {
	certificate, key := readPEM(job, c.Chain), readPEM(job, c.Key)
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.Authorities != "" {
		config.ClientAuth, config.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
		if pem := readPEM(job, c.Authorities); pem != nil && !config.ClientCAs.AppendCertsFromPEM(pem) {
			job.Faultf(c.Authorities, 0, "there is no certificate in this file; give the CA's certificate in PEM form")
		}
	}
	if job.Err() != nil {
		return nil
	}
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		job.Faultf(c.Chain, 0, "%v; give a certificate and its unencrypted key (%s) in PEM form, in that order", err, c.Key)
		return nil
	}
	if end := pair.Leaf.NotAfter; time.Now().After(end) {
		job.Warnf(c.Chain, 0, "the certificate expired on %s; renew it", end.UTC().Format(time.DateOnly))
	}
	config.Certificates = []tls.Certificate{pair}
	return config
}

func readPEM(job *load.Job, path string) []byte {
	file, err := job.Open(path)
	if err != nil {
		job.Faultf(path, 0, "%v", err)
		return nil
	}
	defer file.Close()
	pem, err := io.ReadAll(io.LimitReader(file, maxPEM+1))
	switch {
	case err != nil:
		job.Faultf(path, 0, "%v", err)
	case len(pem) > maxPEM:
		job.Faultf(path, 0, "this file is over %d MiB; name a certificate or key in PEM form", maxPEM>>20)
	default:
		return pem
	}
	return nil
}
