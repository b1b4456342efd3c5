package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dialtree/dialtree/internal/resolver"
)

const (
	// DefaultTimeout allows a packet and three retransmissions.
	DefaultTimeout = 15 * time.Second
	// maxBatch is the most search sets in one request.
	maxBatch = 32
)

// errTooLarge says that a request or its response does not fit the transport.
var errTooLarge = errors.New("the request or its answer is too large")

// Client asks IRIS servers, one request at a time (RFC 4993 §4). It remembers
// what it has discovered and which servers have failed, so it is for one run of
// a command and one goroutine.
type Client struct {
	// DNS finds servers, and its Trace is told each step.
	DNS *resolver.Stub
	// Server, if it has a host, is asked in place of those that DNS names.
	Server Authority
	// Overflow is the XPC server for what does not fit in a packet from Server.
	// The default is Server's host and the well-known port.
	Overflow Authority
	// TLS holds the client certificate and the roots for XPCS. It may be nil.
	TLS *tls.Config
	// Timeout is how long one server has for one request, retransmissions included.
	Timeout time.Duration

	firstWait time.Duration // before the first retransmission; tests shorten it
	services  map[discoveryKey]service
	dnsDown   error
	failed    map[registryEndpoint]error
	noInflate map[string]bool // by address
	session   *session
}

// registryEndpoint is one registry type at one endpoint.
type registryEndpoint struct {
	Endpoint
	registry string
}

// Request is a query and the way to its server.
type Request struct {
	Query     Query
	Authority Authority
	Method    Method
	Transport Transport
}

// Outcome is the answer to a request, or why there is none.
type Outcome struct {
	Answer
	Server Endpoint
	// Reply is the document that holds the answer. The outcomes of a batch share one.
	Reply *Reply
	Err   error
}

// pendingRequest is a request on its way.
type pendingRequest struct {
	Request
	outcome  *Outcome
	overflow *Endpoint // the server at which it did not fit in a packet
}

// Ask returns an outcome for each request. Requests for one server travel together.
func (c *Client) Ask(ctx context.Context, requests []Request) []Outcome {
	if c.failed == nil {
		c.failed, c.noInflate = map[registryEndpoint]error{}, map[string]bool{}
	}
	outcomes := make([]Outcome, len(requests))
	pending := make([]*pendingRequest, len(requests))
	for i, request := range requests {
		pending[i] = &pendingRequest{Request: request, outcome: &outcomes[i]}
	}
	// Each round answers a request, rules out a server, or moves a request to a stream.
	for len(pending) > 0 {
		offers, groups := c.plan(ctx, pending)
		pending = nil
		for _, o := range offers {
			size := maxBatch
			if o.registry == "" {
				size = 1 // version information
			}
			for batch := range slices.Chunk(groups[o], size) {
				pending = append(pending, c.send(ctx, o, batch)...)
			}
		}
	}
	return outcomes
}

// plan groups requests by the server to try next, and fails those that have none left.
func (c *Client) plan(
	ctx context.Context, pending []*pendingRequest,
) (offers []registryEndpoint, groups map[registryEndpoint][]*pendingRequest) {
	groups = map[registryEndpoint][]*pendingRequest{}
	for _, e := range pending {
		o, err := c.next(ctx, e)
		if err != nil {
			e.outcome.Err = err
			continue
		}
		if groups[o] == nil {
			offers = append(offers, o)
		}
		groups[o] = append(groups[o], e)
	}
	return offers, groups
}

// send asks one server, in halves if need be, and returns the requests that must go elsewhere.
func (c *Client) send(ctx context.Context, o registryEndpoint, batch []*pendingRequest) []*pendingRequest {
	if c.failed[o] != nil {
		return batch
	}
	queries := make([]Query, len(batch))
	for i, e := range batch {
		queries[i] = e.Query
	}
	c.DNS.Tracef("asking %s (authority %q, batch of %d)", o.Endpoint, o.Authority, len(batch))
	reply, answers, err := c.exchange(ctx, o.Endpoint, queries)
	if err == nil {
		for i, e := range batch {
			*e.outcome = Outcome{Answer: answers[i], Server: o.Endpoint, Reply: reply}
		}
		return nil
	}
	tooLarge := errors.Is(err, errTooLarge)
	err = fmt.Errorf("%s: %w", o.Endpoint, err)
	c.DNS.Tracef("%v", err)
	switch half := len(batch) / 2; {
	case !tooLarge:
		c.failed[o] = err
	case half > 0:
		return slices.Concat(c.send(ctx, o, batch[:half]), c.send(ctx, o, batch[half:]))
	case o.Transport.isStream():
		batch[0].outcome.Err = err
		return nil
	default:
		batch[0].overflow = &o.Endpoint
	}
	return batch
}

func (c *Client) exchange(ctx context.Context, e Endpoint, queries []Query) (*Reply, []Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.Timeout, DefaultTimeout))
	defer cancel()
	exchange := c.exchangeXPC
	switch e.Transport {
	case LWZ:
		exchange = c.exchangeLWZ
	case LW:
		exchange = c.exchangeLW
	}
	reply, err := exchange(ctx, e, queries)
	if err != nil {
		return nil, nil, err
	}
	answers, err := reply.answers(queries)
	return reply, answers, err
}

// next returns the best server for e that has not failed.
func (c *Client) next(ctx context.Context, e *pendingRequest) (registryEndpoint, error) {
	var failures []string
	var dnsErr error
	for s := range c.candidates(ctx, e) {
		if s.err != nil && (dnsErr == nil ||
			errors.Is(dnsErr, resolver.ErrNotServed) && !errors.Is(s.err, resolver.ErrNotServed)) {
			dnsErr = s.err
		}
		for _, endpoint := range s.endpoints {
			o := registryEndpoint{endpoint, e.Query.registry}
			if !e.accepts(endpoint) {
				continue
			}
			if c.failed[o] == nil {
				return o, nil
			}
			failure := c.failed[o].Error()
			if s.isHost && failures == nil && !e.namesHost() {
				failure = fmt.Sprintf("DNS names no server for %s, so its own address is tried: %s", e.Authority.Host, failure)
			}
			failures = append(failures, failure)
		}
	}
	return registryEndpoint{}, e.deadEnd(slices.Compact(failures), dnsErr)
}

func (e *pendingRequest) accepts(endpoint Endpoint) bool {
	if e.overflow != nil {
		return endpoint.Transport.isStream()
	}
	return e.Transport == "" || e.Transport == endpoint.Transport
}

func (e *pendingRequest) deadEnd(failures []string, dnsErr error) error {
	const mostShown = 3
	if more := len(failures) - mostShown; more > 0 {
		failures = append(failures[:mostShown], fmt.Sprintf("%d more failed", more))
	}
	reasons := strings.Join(failures, "; ")
	switch {
	case e.overflow != nil:
		return fmt.Errorf("%s: %w for a packet, and no XPC server takes it (%s); "+
			"narrow the search, or name one with -server and -xpc",
			e.overflow, errTooLarge, cmp.Or(reasons, "none is published"))
	case reasons != "":
		return errors.New(reasons)
	case dnsErr != nil:
		return fmt.Errorf("cannot find the IRIS service of %s: %w", e.Authority.Host, dnsErr)
	}
	return fmt.Errorf("DNS has no record of a service %s:iris.%s for %s; name the server with -server",
		strings.ToUpper(cmp.Or(e.Query.registry, DCHK)), cmp.Or(e.Transport, LWZ), e.Authority.Host)
}
