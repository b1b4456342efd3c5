package client

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"golang.org/x/net/idna"

	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/iris/xpc"
	"github.com/dialtree/dialtree/internal/resolver"
)

// Transport is a way to carry IRIS. The empty one leaves the choice to the client.
type Transport string

// The transports.
const (
	LWZ  Transport = "lwz"  // RFC 4993
	XPC  Transport = "xpc"  // RFC 4992
	XPCS Transport = "xpcs" // the same over TLS
	LW   Transport = "lw"   // draft-newton-iris-lightweight-00
)

// ParseTransport reads the name of a transport.
func ParseTransport(name string) (Transport, error) {
	switch t := Transport(strings.ToLower(name)); t {
	case LWZ, XPC, XPCS, LW:
		return t, nil
	}
	return "", fmt.Errorf("%.40q is not a transport that we speak; write lwz, xpc, xpcs or lw", name)
}

func (t Transport) isStream() bool { return t == XPC || t == XPCS }

// port returns the well-known port. IRIS-LW has none, and shares LWZ's in dialtree.
func (t Transport) port() uint16 {
	switch t {
	case XPC:
		return xpc.Port
	case XPCS:
		return xpc.TLSPort
	}
	return lwz.Port
}

// Method is a way to get from an authority to its servers. The empty one is Direct.
type Method string

// The resolution methods.
const (
	Direct   Method = "direct" // RFC 3981 §7.3.2
	BottomUp Method = "bottom" // RFC 3982 §6.2
	TopDown  Method = "top"    // RFC 3982 §6.3
)

// ParseMethod reads the name of a resolution method.
func ParseMethod(name string) (Method, error) {
	switch m := Method(strings.ToLower(name)); m {
	case "", Direct, BottomUp, TopDown:
		return m, nil
	}
	return "", fmt.Errorf("%.40q is not a resolution method; write direct, bottom or top", name)
}

// Authority is a domain name or an IP address, and a port or 0.
type Authority struct {
	Host string
	Port uint16
}

// ParseAuthority reads HOST or HOST:PORT. It gives a name in lower-case ASCII without a final dot.
func ParseAuthority(text string) (Authority, error) {
	if name, err := ASCIIName(text); err == nil {
		return Authority{Host: name}, nil
	}
	host, port, err := resolver.SplitAddress(text)
	if host != "." {
		host = strings.ToLower(strings.TrimSuffix(host, "."))
	}
	return Authority{host, port}, err
}

var nameProfile = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// ASCIIName returns a domain name, international or not, in lower-case ASCII without a final dot.
func ASCIIName(text string) (string, error) {
	name, err := nameProfile.ToASCII(text)
	if err != nil || name == "." || !resolver.IsPlainName(name) {
		return "", fmt.Errorf("%.80q is not a domain name; write labels of up to 63 letters, digits and hyphens, "+
			"253 in all", text)
	}
	return strings.TrimSuffix(name, "."), nil
}

func (a Authority) isAddress() bool {
	_, err := netip.ParseAddr(a.Host)
	return err == nil
}

// name returns what a request calls the authority. An address picks a server, but names no data.
func (a Authority) name() string {
	if a.isAddress() {
		return ""
	}
	return strings.TrimSuffix(a.Host, ".")
}

// Endpoint is one server, one way to reach it, and the authority to ask it for.
type Endpoint struct {
	Transport Transport `json:"transport"`
	Address   string    `json:"address"`
	Authority string    `json:"authority"`
}

func endpointAt(t Transport, at Authority, authority string) Endpoint {
	return Endpoint{t, net.JoinHostPort(at.Host, strconv.Itoa(int(cmp.Or(at.Port, t.port())))), authority}
}

// String returns the address and the transport.
func (e Endpoint) String() string { return e.Address + " over " + strings.ToUpper(string(e.Transport)) }
