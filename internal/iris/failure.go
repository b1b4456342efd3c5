package iris

import (
	"errors"

	"github.com/dialtree/dialtree/internal/iris/xmltree"
	"github.com/dialtree/dialtree/internal/registry"
)

// Code is the name of an error element in a result set.
type Code string

// The codes of RFC 3981 §4.2 that this server has a use for.
const (
	InsufficientResources Code = "insufficientResources"
	InvalidName           Code = "invalidName"
	InvalidSearch         Code = "invalidSearch"
	QueryNotSupported     Code = "queryNotSupported"
	LimitExceeded         Code = "limitExceeded"
	NameNotFound          Code = "nameNotFound"
	BagUnrecognized       Code = "bagUnrecognized"
)

// Failure is the error of one result set.
type Failure struct {
	Code        Code
	Explanation string                // optional
	Namespace   string                // of a code that a registry type defines
	Details     func(*xmltree.Writer) // writes such a code's own children; may be nil
}

// Fail returns a Failure with a code of the core.
func Fail(code Code, explanation string) error { return &Failure{Code: code, Explanation: explanation} }

func (f *Failure) Error() string { return string(f.Code) + ": " + f.Explanation }

var notFound = &Failure{Code: NameNotFound}

func failureOf(err error) *Failure {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, registry.ErrNotFound):
		return notFound
	// Clients print nameNotFound as "free", which we cannot know of these.
	case errors.Is(err, registry.ErrName), errors.Is(err, registry.ErrNotServed), errors.Is(err, registry.ErrDelegated):
		return &Failure{Code: InvalidName, Explanation: err.Error()}
	}
	if failure, ok := errors.AsType[*Failure](err); ok {
		return failure
	}
	return &Failure{Code: InsufficientResources, Explanation: err.Error()}
}

func (f *Failure) write(w *xmltree.Writer) {
	switch {
	case f == nil:
		return
	case f == notFound: // common enough to spare it the joined name
		w.Start("iris:" + string(NameNotFound))
	case f.Namespace == "":
		w.Start("iris:" + string(f.Code))
	default:
		w.Start(string(f.Code)).Attr("xmlns", f.Namespace)
	}
	if f.Explanation != "" {
		w.Start("iris:explanation").Attr("language", "en").Text(f.Explanation).End()
	}
	if f.Details != nil {
		f.Details(w)
	}
	w.End()
}
