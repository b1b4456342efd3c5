package xpc

import (
	"crypto/tls"
	"crypto/x509"
	"time"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// identity is who the client of a session is.
type identity struct {
	chain         []*x509.Certificate // as the client sent it
	offerExternal bool
	mechanism     string // with which SASL has succeeded

	checkedBy *tls.Config
	trusted   bool
}

func (id *identity) mechanisms() string {
	if id.offerExternal {
		return "EXTERNAL ANONYMOUS"
	}
	return "ANONYMOUS"
}

// verified checks the certificate again for each new configuration, so that
// taking a CA away also ends the access of sessions that stay open.
func (id *identity) verified(config *tls.Config) bool {
	if len(id.chain) == 0 || config == nil || config.ClientCAs == nil {
		return false
	}
	if config != id.checkedBy {
		options := x509.VerifyOptions{
			Roots: config.ClientCAs, Intermediates: x509.NewCertPool(),
			KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		}
		for _, certificate := range id.chain[1:] {
			options.Intermediates.AddCert(certificate)
		}
		_, err := id.chain[0].Verify(options)
		id.checkedBy, id.trusted = config, err == nil
	}
	return id.trusted && time.Now().Before(id.chain[0].NotAfter)
}

func (id *identity) access(config *tls.Config) registry.Access {
	if id.mechanism != "ANONYMOUS" && id.verified(config) {
		return registry.Full
	}
	return registry.Anonymous
}

// authenticate needs one step for either mechanism. A failure changes nothing.
func (id *identity) authenticate(sasl SASL, config *tls.Config) Part {
	switch {
	case id.mechanism != "": // §14.2
		return authentication(AuthFailure, "this session is authenticated already")
	case sasl.Mechanism == "ANONYMOUS":
		id.mechanism = sasl.Mechanism
		return authentication(AuthSuccess, "anonymous access")
	case sasl.Mechanism != "EXTERNAL":
		return authentication(AuthFailure, "the mechanisms are "+id.mechanisms())
	case !id.verified(config):
		return authentication(AuthFailure, "EXTERNAL needs XPCS and a client certificate")
	case len(sasl.Data) > 0 && string(sasl.Data) != id.chain[0].Subject.CommonName:
		return authentication(AuthFailure, "the authorization identity must be empty or the certificate's common name")
	}
	id.mechanism = sasl.Mechanism
	return authentication(AuthSuccess, "full access")
}

func authentication(result ChunkType, description string) Part {
	return Part{result, iris.Authentication(new(xmltree.Writer), result == AuthSuccess, description)}
}
