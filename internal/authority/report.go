package authority

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/compare"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/table"
	"github.com/dialtree/dialtree/internal/logs"
)

// Report is a zone's state, for operators and for metrics.
type Report struct {
	Origin    string    `json:"origin"`
	Secondary bool      `json:"secondary"`
	Loaded    bool      `json:"loaded"`
	Serial    uint32    `json:"serial"`
	Changed   time.Time `json:"changed,omitzero"`
	// These count the records of the master file or the primary, and those of accepted updates.
	Records        int `json:"records"`
	UpdatedRecords int `json:"updatedRecords"`
	// Stale says that old data is served, or none. The cause is here unless a source has it.
	Stale  bool           `json:"stale"`
	Cause  string         `json:"cause,omitempty"`
	Master *SourceReport  `json:"master,omitempty"`
	Tables []SourceReport `json:"tables"` // in the order of Config.Tables

	TableEntries int    `json:"-"`
	Failures     uint64 `json:"-"` // rejected and held versions, and failed transfers
}

// SourceReport is the state of a master file or a table.
type SourceReport struct {
	// Name is the path, or the table's name in the database. It is never the URL, which may hold a password.
	Name string `json:"name"`
	// Table is what commands, routes and metrics call a table.
	Table    string    `json:"table,omitempty"`
	Database bool      `json:"database,omitempty"`
	Branch   string    `json:"branch,omitempty"`
	Entries  int       `json:"entries"`
	BadRows  int       `json:"badRows,omitempty"`
	LastLoad time.Time `json:"lastLoad,omitzero"`
	// Time is that of a table's newest file or last commit, and AgeSeconds how long ago that was.
	Time       time.Time `json:"time,omitzero"`
	AgeSeconds int64     `json:"ageSeconds"`
	Stale      bool      `json:"stale"`
	Cause      string    `json:"cause,omitempty"`
	Held       *Held     `json:"held,omitempty"`
	// Pending counts the rows that take effect later, the first of them at NextChange.
	Pending    int       `json:"pending"`
	NextChange time.Time `json:"nextChange,omitzero"`

	Connected bool          `json:"-"` // every change in the database is being followed
	Files     *table.Source `json:"-"` // nil unless it is a table in files
}

// Held is a table's version that is kept from being served.
type Held struct {
	Since    time.Time `json:"since"`
	Reverted bool      `json:"reverted"` // an operator has taken it back, and not the guard
	// Changes is what the version would do. Only Zone.Report sets it.
	Changes *compare.Summary `json:"changes,omitempty"`

	summarize func() compare.Summary
}

// Report returns the state of the zone and of each of its sources.
func (z *Zone) Report() Report {
	report := z.QuickReport()
	for _, table := range report.Tables {
		if table.Held != nil && table.Held.summarize != nil {
			table.Held.Changes = new(table.Held.summarize())
		}
	}
	return report
}

// QuickReport is Report without what held versions would change, which may take a pass over their rows.
func (z *Zone) QuickReport() Report {
	v := z.current.Load()
	report := Report{Changed: v.changed, Tables: []SourceReport{}, Failures: z.failures.Load()}
	if s := v.served(); s != nil {
		report.Loaded, report.Serial = true, s.Serial()
		report.Records, report.UpdatedRecords, report.TableEntries = s.Master().Len(), s.Updates().Len(), s.TableEntries()
	}
	plan := v.plan
	if plan == nil {
		return report
	}
	report.Origin, report.Secondary = plan.config.Origin, plan.config.isSecondary()
	master := plan.describe(plan.master)
	master.Entries = report.Records
	if report.Secondary {
		report.Cause = master.Cause
	} else {
		report.Master = &master
	}
	if !report.Loaded && report.Cause == "" {
		report.Cause = "the zone has no data yet, or it has expired"
	}
	for _, s := range plan.tables {
		report.Tables = append(report.Tables, plan.describe(s))
	}
	isStale := func(table SourceReport) bool { return table.Stale }
	report.Stale = master.Stale || !report.Loaded || slices.ContainsFunc(report.Tables, isStale)
	return report
}

func (plan *Plan) describe(s *slot) SourceReport {
	var report SourceReport
	if source := plan.sourceOf(s); source.IsTable() {
		settings, c := plan.config.Tables[source], s.accepted.Load()
		report.Table, report.Branch, report.Entries = settings.Policy.Name, settings.Spec.Label, c.table.Entries()
		if !c.time.IsZero() {
			report.Time, report.AgeSeconds = c.time.UTC(), int64(max(time.Since(c.time), 0).Seconds())
		}
		report.setCause(tooOld(settings.Policy, c))
		if c.files != nil {
			report.Files = &table.Source{Path: settings.Source, Spec: settings.Spec, Scope: plan.config.scope()}
		}
	}
	in := plan.inputOf(s)
	if w := in.waiting.Load(); w != nil {
		report.setCause(w.staleBy)
		if held, ok := errors.AsType[*holdError](w.staleBy); ok {
			report.Held = &Held{Since: time.Unix(held.hold.Since, 0).UTC(), Reverted: held.hold.Reverted}
			report.Held.summarize = held.summaries[s]
		}
	}
	if fault := in.fault.Load(); fault != nil {
		report.setCause(*fault)
	}
	in.describe(s, &report)
	return report
}

// setCause makes the source stale if err is not nil. The last cause counts.
func (r *SourceReport) setCause(err error) {
	if err != nil {
		r.Stale, r.Cause = true, err.Error()
	}
}

// tooOld returns nil unless a table has passed its max_age.
func tooOld(policy Policy, c *content) error {
	if policy.MaxAge == 0 || c.time.IsZero() || time.Since(c.time) <= policy.MaxAge {
		return nil
	}
	return fmt.Errorf("table %s is from %s, and so older than max_age %s; it is still served, but check what delivers it",
		logs.Printable(policy.Name), c.time.UTC().Format(time.RFC3339), policy.MaxAge)
}

// watchAges logs once that a table has become too old, until ctx ends.
func (plan *Plan) watchAges(ctx context.Context) {
	if !slices.ContainsFunc(plan.config.Tables, func(t Table) bool { return t.Policy.MaxAge > 0 }) {
		return
	}
	logged := make([]bool, len(plan.tables))
	for running := true; running; running = load.Sleep(ctx, time.Second) {
		for i, s := range plan.tables {
			err := tooOld(plan.config.Tables[i].Policy, s.accepted.Load())
			if err != nil && !logged[i] {
				plan.zone.log.Warning(fmt.Sprintf("%s: %v", plan.config.Origin, err))
			}
			logged[i] = err != nil
		}
	}
}
