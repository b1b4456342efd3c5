package postgres

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/dialtree/dialtree/internal/testenv"
)

// An issuer is a certificate with its key.
type issuer struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

// newCertificate returns one for 127.0.0.1, or an authority's if parent is nil.
func newCertificate(t *testing.T, name string, serial int64, parent *issuer) issuer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	own := issuer{&x509.Certificate{
		SerialNumber: big.NewInt(serial), Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{{127, 0, 0, 1}}, IsCA: parent == nil, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}, key}
	if parent == nil {
		parent = &own
	}
	der, err := x509.CreateCertificate(rand.Reader, own.Certificate, parent.Certificate, key.Public(), parent.key)
	must(t, err)
	own.Certificate, err = x509.ParseCertificate(der)
	must(t, err)
	return own
}

func asPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func (i issuer) revoke(t *testing.T, serial int64, validFor time.Duration) string {
	past := time.Now().Add(-2 * time.Hour)
	der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number: big.NewInt(1), ThisUpdate: past, NextUpdate: time.Now().Add(validFor),
		RevokedCertificateEntries: []x509.RevocationListEntry{{SerialNumber: big.NewInt(serial), RevocationTime: past}},
	}, i.Certificate, i.key)
	must(t, err)
	return asPEM("X509 CRL", der)
}

func TestTLS(t *testing.T) {
	db := newOwnDatabase(t, 1000)
	authority, stranger := newCertificate(t, "authority", 1, nil), newCertificate(t, "authority", 1, nil)
	own := newCertificate(t, "database", 2, &authority)
	key, err := x509.MarshalPKCS8PrivateKey(own.key)
	must(t, err)
	db.exec("ALTER SYSTEM SET ssl_max_protocol_version = 'TLSv1.2'")
	must(t, db.cluster.ServeTLS(testenv.Port(t), []byte(asPEM("CERTIFICATE", own.Raw)), []byte(asPEM("PRIVATE KEY", key))))
	revoked := authority.revoke(t, 2, time.Hour)
	t.Chdir(testenv.Dir(t, testenv.Files{
		"root.crt": asPEM("CERTIFICATE", authority.Raw), "stranger.crt": asPEM("CERTIFICATE", stranger.Raw),
		"revoked.crl": revoked, "lists/0a1b2c3d.r0": revoked, "home/.postgresql/root.crl": revoked,
		"other.crl": authority.revoke(t, 3, time.Hour), "expired.crl": authority.revoke(t, 3, -time.Hour),
		"forged.crl": stranger.revoke(t, 3, time.Hour),
	}))
	const full = "sslmode=verify-full&sslrootcert=root.crt"
	for _, c := range []struct{ parameters, variable, refusal string }{
		{full, "", ""},
		{full + "&channel_binding=require&sslcrl=other.crl", "PGSSLCRL=revoked.crl", ""},
		{"sslmode=disable", "", "no encryption"},
		{"sslmode=verify-full&sslrootcert=stranger.crt", "", "unknown authority"},
		{full, "PGSSLCRL=revoked.crl", "has been revoked"},
		{full, "PGSSLCRLDIR=lists", "has been revoked"},
		{full, "HOME=home", "has been revoked"},
		{"sslmode=verify-ca&sslrootcert=root.crt&sslcrl=revoked.crl", "", "has been revoked"},
		{"sslmode=require&sslrootcert=root.crt&sslcrl=revoked.crl", "", "has been revoked"},
		{full + "&sslcrl=expired.crl", "", "no current revocation list"},
		{full + "&sslcrl=forged.crl", "", "no current revocation list"},
		{full + "&sslcrl=absent.crl", "", "correct sslcrl"},
		{full + "&sslcrl=root.crt", "", "holds no revocation list"},
		{"sslmode=require&sslcrl=revoked.crl", "", "give it as sslrootcert"},
		{full, "PGSSLMINPROTOCOLVERSION=TLSv1.3", "protocol version"},
		{full + "&ssl_min_protocol_version=1.3", "", "no version of TLS"},
		{full, "PGGSSENCMODE=require", "GSSAPI"},
		{full, "PGREQUIREPEER=postgres", "requirepeer"},
		{"sslmode=prefer", "PGREQUIRESSL=1", "sslmode=require"},
	} {
		t.Run(c.parameters+" "+c.variable, func(t *testing.T) {
			if name, value, ok := strings.Cut(c.variable, "="); ok {
				t.Setenv(name, value)
			}
			config := db.config()
			config.URL = fmt.Sprintf("postgres://%s@127.0.0.1:%d/%s?%s", reader, db.cluster.Port, db.name, c.parameters)
			if c.refusal == "" {
				open(t, config, nil).want(false, "+431=a")
			} else if err := openError(t, config, nil); !strings.Contains(fmt.Sprint(err), c.refusal) {
				t.Errorf("got %v; want %s", err, c.refusal)
			}
		})
	}
}
