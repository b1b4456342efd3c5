package client

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/iris/lw"
	"github.com/dialtree/dialtree/internal/iris/xmltree"
)

// maxReply is the size in octets of the largest document, after any inflation.
const maxReply = 16 << 20

// Reply is one document from a server.
type Reply struct {
	// XML is as it was sent, in UTF-8 or UTF-16.
	XML  []byte
	root *xmltree.Element
}

// transportFault is a server's refusal of a whole request (RFC 4991 §7, §8).
type transportFault struct{ kind, description string }

func (f *transportFault) Error() string {
	text := strings.TrimSuffix(fmt.Sprintf("the server reports %.80s: %.300s", f.kind, f.description), ": ")
	if f.kind == "authority-error" {
		text += "; name one of its zones with -authority"
	}
	return text
}

// parseReply fails on a document that stands for an error of the transport.
func parseReply(document []byte) (*Reply, error) {
	root, err := xmltree.Parse(document)
	if err != nil {
		return nil, fmt.Errorf("the reply is unreadable: %w", err)
	}
	switch {
	case root.Is(iris.TransportNamespace, "other"):
		kind, _ := root.Attr("type")
		return nil, &transportFault{kind, root.Child("description").Token()}
	case root.Is(iris.TransportNamespace, "authenticationFailure"):
		return nil, &transportFault{root.Name, root.Child("description").Token()}
	case root.Is(lw.Namespace, "lwResponse") && root.Child("error").Child("length") != nil:
		return nil, errTooLarge
	case root.Is(lw.Namespace, "lwResponse") && root.Child("error") != nil:
		return nil, errors.New("the server lacks this registry type")
	case root.Is(lw.Namespace, "lwResponse"):
		root = root.Child("response")
	}
	return &Reply{document, root}, nil
}

// Status sums an answer up.
type Status int

// The statuses. The zero value is that of no answer at all.
const (
	Undecided Status = iota // an error other than nameNotFound, or only referrals
	Found
	NotFound
)

// Answer is a server's answer to one query.
type Answer struct {
	Status Status
	// Code is the name of the error element, if any, and Explanation its text.
	Code, Explanation   string
	Results, Additional []Record
}

// answers returns the answer to each query: result sets come in their order.
func (r *Reply) answers(queries []Query) ([]Answer, error) {
	isVersion := r.root.Is(iris.TransportNamespace, "versions") || r.root.Is(lw.Namespace, "profiles")
	switch {
	case isVersion && queries[0].isVersion():
		return []Answer{{Status: Found, Results: []Record{readRecord(r.root)}}}, nil
	case isVersion:
		return nil, errors.New("the server speaks another version of IRIS; ask for its version information")
	case !r.root.Is(iris.Namespace, "response"), queries[0].isVersion():
		return nil, errors.New("the reply is not the document that was asked for")
	}
	sets := slices.DeleteFunc(slices.Collect(r.root.Children()), func(e *xmltree.Element) bool {
		return !e.Is(iris.Namespace, "resultSet")
	})
	if len(sets) != len(queries) {
		return nil, fmt.Errorf("the reply has %d result sets for %d queries", len(sets), len(queries))
	}
	answers := make([]Answer, len(sets))
	for i, set := range sets {
		answers[i] = readAnswer(set, queries[i])
	}
	return answers, nil
}

func readAnswer(set *xmltree.Element, query Query) Answer {
	var a Answer
	for part := range set.Children() {
		switch part.Name {
		case "answer":
			a.Results = readRecords(part)
		case "additional":
			a.Additional = readRecords(part)
		default:
			var texts []string
			for child := range part.Children() {
				texts = append(texts, child.Token())
			}
			a.Code, a.Explanation = part.Name, strings.Join(texts, "; ")
		}
	}
	switch {
	case a.Code == "" && slices.ContainsFunc(a.Results, func(r Record) bool { return r.Type != referral }):
		a.Status = Found
	case len(a.Results) == 0 && (a.Code == "nameNotFound" || a.Code == "" && query.isSearch):
		a.Status = NotFound
	case a.Code == "" && len(a.Results) == 0:
		a.Explanation = "the server gives neither a result nor an error"
	case a.Code == "":
		a.Explanation = "the server only refers to others; ask them"
	}
	return a
}
