package enumweb

import (
	"errors"
	"net/http"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/resolver"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// lookUp returns what the question's tree has for one input, and the HTTP status for that.
func (s *site) lookUp(q question, input string) (report resolver.Report, status int) {
	number, err := e164.Parse(input)
	if err != nil {
		return resolver.NoNumber(input, err.Error()), http.StatusBadRequest
	}
	result, err := s.block.Resolve(q.resolver, q.catalog, number, q.label)
	hasBLR := result.Domain != "" && q.label != e164.InterimLabel
	if err == nil && len(result.Routes) == 0 && !hasBLR {
		// Only now is the label in doubt: another server may have a branch that our zones lack.
		if err := q.checkLabel(); err != nil {
			return resolver.NewReport(input, number, q.label, resolver.Result{}, err), http.StatusBadRequest
		}
	}
	report = resolver.NewReport(input, number, q.label, result, err)
	switch {
	case report.Status == resolver.StatusFound:
		return report, http.StatusOK
	case report.Status == resolver.StatusNotFound:
		return report, http.StatusNotFound
	case errors.Is(err, resolver.ErrNotServed):
		// With 404 the client would take the number for absent, which only its own server can know.
		return report, http.StatusUnprocessableEntity
	}
	return report, http.StatusServiceUnavailable
}

func outcomeOf(status int) clients.Outcome {
	switch status {
	case http.StatusOK:
		return clients.Found
	case http.StatusNotFound:
		return clients.NotFound
	case http.StatusUnprocessableEntity:
		return clients.Refused
	}
	return clients.Failed
}

// count counts a look-up as DNS would, where a referral is an answer.
func count(admission *block.Admission, report *resolver.Report, status int) {
	if report.Delegation != nil {
		status = http.StatusOK
	}
	admission.Count(outcomeOf(status))
	logReport(&admission.Pass, report)
}

// enterWithQuestion admits a request for one number and reads its query string, or answers and reports false.
func (s *site) enterWithQuestion(x exchange, input string) (admission block.Admission, q question, ok bool) {
	admission, ok = s.enter(x, 1)
	if !ok {
		return admission, q, false
	}
	q, err := s.parseQuestion(x.request.URL.RawQuery, admission)
	if err != nil {
		admission.Count(clients.Failed)
		x.logUnanswered(&admission.Pass, 1)
		writeJSON(x, http.StatusBadRequest, jsonType, resolver.NoNumber(input, err.Error()))
	}
	return admission, q, err == nil
}

func (s *site) serveNumber(x exchange, input string) {
	admission, q, ok := s.enterWithQuestion(x, input)
	if !ok {
		return
	}
	report, status := s.lookUp(q, input)
	count(&admission, &report, status)
	x.begin(status, jsonType)
	x.writeReport(&report)
}

// serveTrees looks a number up in the user tree, and in each branch that could have it.
func (s *site) serveTrees(x exchange, input string) {
	admission, ok := s.enterUncounted(x)
	if !ok {
		return
	}
	q, err := s.parseQuestion(x.request.URL.RawQuery, admission)
	var number e164.Number
	if err == nil {
		number, err = s.pastedNumber(input)
	}
	if err == nil && q.label != "" {
		err = errors.New("this asks every tree; leave branch out, or use /v1/numbers")
	}
	if err != nil {
		s.failLookup(x, http.StatusBadRequest, err)
		return
	}
	labels := append([]string{""}, q.catalog.Branches(s.suffix, number)...)
	admission, ok = s.enter(x, len(labels))
	if !ok {
		return
	}
	reports := make([]resolver.Report, len(labels))
	for i, label := range labels {
		q.label = label
		report, status := s.lookUp(q, number.String())
		report.Input = input
		count(&admission, &report, status)
		reports[i] = report
	}
	writeJSON(x, http.StatusOK, jsonType, reports)
}

// enterUncounted is enter for a request whose number of look-ups is not known yet. A refusal counts as one.
func (s *site) enterUncounted(x exchange) (admission block.Admission, ok bool) {
	admission = s.admit(x.asker, 0)
	if admission.Verdict == clients.Admit {
		return admission, true
	}
	return s.enter(x, 1)
}

// failLookup ends a request that was admitted uncounted, as one look-up that has failed.
func (s *site) failLookup(x exchange, status int, cause error) {
	if admission, ok := s.enter(x, 1); ok {
		admission.Count(clients.Failed)
		x.logUnanswered(&admission.Pass, 1)
		x.fail(status, cause.Error())
	}
}
