package iris

import (
	"strconv"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// This file writes the documents that transports share (RFC 4991).
// Each function starts w afresh and returns the finished document.

// Protocol describes a transport in version information.
type Protocol struct {
	ID                      string
	Mechanisms              string // of SASL, separated by spaces
	MaxRequest, MaxResponse int
}

func startInfo(w *xmltree.Writer, root string) *xmltree.Writer {
	w.Reset()
	return w.Start(root).Attr("xmlns", TransportNamespace)
}

// Versions writes version information (§4).
func Versions(w *xmltree.Writer, p Protocol, types []RegistryType) []byte {
	startInfo(w, "versions").Start("transferProtocol").Attr("protocolId", p.ID).OptionalAttr("authenticationIds",
		p.Mechanisms).
		Attr("requestSizeOctets", strconv.Itoa(p.MaxRequest)).Attr("responseSizeOctets", strconv.Itoa(p.MaxResponse)).
		Start("application").Attr("protocolId", Namespace)
	for _, t := range types {
		w.Start("dataModel").Attr("protocolId", URNPrefix+t.Name()).End()
	}
	return w.Finish()
}

// RequestSize writes the size of the largest request that is accepted (§5).
func RequestSize(w *xmltree.Writer, octets int) []byte {
	return startInfo(w, "size").Start("request").Leaf("octets", strconv.Itoa(octets)).Finish()
}

// ResponseSize writes the size that a response needs (§5).
func ResponseSize(w *xmltree.Writer, octets int) []byte {
	return startInfo(w, "size").Start("response").Leaf("octets", strconv.Itoa(octets)).Finish()
}

// ResponseTooLarge is ResponseSize for a response that was given up unfinished.
func ResponseTooLarge(w *xmltree.Writer) []byte {
	return startInfo(w, "size").Start("response").Start("exceedsMaximum").Finish()
}

// Other writes other information (§8). The description may be empty. It must
// not quote the request: one client takes it for a printf format.
func Other(w *xmltree.Writer, errorType, description string) []byte {
	return describe(startInfo(w, "other").Attr("type", errorType), description)
}

// Authentication writes how an authentication ended (§6, §7).
func Authentication(w *xmltree.Writer, success bool, description string) []byte {
	if success {
		return describe(startInfo(w, "authenticationSuccess"), description)
	}
	return describe(startInfo(w, "authenticationFailure"), description)
}

func describe(w *xmltree.Writer, description string) []byte {
	if description != "" {
		w.Start("description").Attr("language", "en").Text(description)
	}
	return w.Finish()
}
