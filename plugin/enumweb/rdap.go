package enumweb

import (
	"cmp"
	"net/http"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/rdap"
)

const rdapPath = "/rdap/"

func (s *site) serveRDAP(x exchange, query string) {
	lookups := 1
	if query == "help" {
		lookups = 0
	}
	admission, ok := s.enter(x, lookups)
	if !ok {
		return
	}
	defer x.logUnanswered(&admission.Pass, lookups)
	view, admitted := s.block.AnonymousView(x.asker)
	if s.admin {
		view, admitted = s.block.OperatorView(), true
	}
	if !admitted {
		admission.Count(clients.Refused)
		x.fail(http.StatusForbidden, x.asker.String()+" may not ask here; the operator can add it to irislwz's `from`")
		return
	}
	base := s.baseURL
	if base == "" || s.admin { // The admin listener is not behind the public proxy.
		base = s.scheme() + "://" + cmp.Or(x.request.Host, s.String())
	}
	response := rdap.Answer(view, base+rdapPath, query)
	admission.Count(outcomeOf(cmp.Or(response.ErrorCode, http.StatusOK)))
	x.writeRDAP(response)
}

func (x exchange) writeRDAP(response *rdap.Response) {
	writeJSON(x, cmp.Or(response.ErrorCode, http.StatusOK), rdapType, response)
}

// allowOtherOrigins lets any web page read the reply (RFC 7480 §5.6). That is for public RDAP alone:
// a page must not borrow its visitor's address to read a client's routes, or the admin listener.
func (x exchange) allowOtherOrigins() {
	x.Header().Set("Access-Control-Allow-Origin", "*")
	x.Header().Set("Access-Control-Expose-Headers", "Retry-After")
}

func (x exchange) servePreflight() {
	x.Header().Set("Access-Control-Allow-Methods", "GET, HEAD")
	x.Header().Set("Access-Control-Allow-Headers", "*")
	x.WriteHeader(http.StatusNoContent)
}
