package enumweb

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"strings"
	"sync"

	"github.com/dialtree/dialtree/internal/rdap"
	"github.com/dialtree/dialtree/internal/resolver"
)

// An exchange is one request, who sent it, and where its reply goes.
type exchange struct {
	http.ResponseWriter
	request *http.Request
	asker   netip.Addr

	// What is asked, for the log of look-ups.
	argument string   // the end of the path
	batch    []string // the numbers in the body, once it is read
}

// A problem is the reply to a request that could not be taken up. Its members are also those of a look-up's.
type problem struct {
	Status string `json:"status"`
	Reason string `json:"reason"`
}

// All replies share these values of headers, which spares each look-up their allocation.
var (
	jsonType = []string{"application/json"}
	rdapType = []string{rdap.MediaType}
	noStore  = []string{"no-store"}
	noSniff  = []string{"nosniff"}
)

func (x exchange) isRDAP() bool { return strings.HasPrefix(x.request.URL.Path, rdapPath) }

// begin sends the header. No cache may keep a reply, which is for one client and ends with the next porting.
func (x exchange) begin(status int, contentType []string) {
	header := x.Header()
	header["Content-Type"] = contentType
	header["Cache-Control"] = noStore
	header["X-Content-Type-Options"] = noSniff
	x.WriteHeader(status)
}

// writeJSON sends a value. Plain data always encodes, so it fails only if the client has gone.
func writeJSON[T any](x exchange, status int, contentType []string, value T) {
	x.begin(status, contentType)
	_ = json.NewEncoder(x).Encode(value)
}

var reportBuffers = sync.Pool{New: func() any { return new([]byte) }}

// writeReport adds a report to the body, as one line.
func (x exchange) writeReport(report *resolver.Report) {
	buffer := reportBuffers.Get().(*[]byte)
	defer reportBuffers.Put(buffer)
	*buffer = append(report.AppendJSON((*buffer)[:0]), '\n')
	_, _ = x.Write(*buffer) // It fails only if the client has gone.
}

// fail sends an error in the form that the client of the request's path expects.
func (x exchange) fail(status int, reason string) {
	if x.isRDAP() {
		x.writeRDAP(rdap.Error(status, reason))
		return
	}
	writeJSON(x, status, jsonType, problem{Status: resolver.StatusError, Reason: reason})
}
