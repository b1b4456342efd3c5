package authority

import (
	"time"

	"github.com/dialtree/dialtree/internal/load"
)

// Report is a zone's state as an operator reads it. Status is the same for metrics.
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
	Tables []SourceReport `json:"tables"` // They are in the order of Config.Tables.
}

// SourceReport is the state of a master file or a table.
type SourceReport struct {
	// Name is the path, or the table's name in the database. It is never the URL, which may hold a password.
	Name     string    `json:"name"`
	Database bool      `json:"database,omitempty"`
	Branch   string    `json:"branch,omitempty"`
	Entries  int       `json:"entries"`
	BadRows  int       `json:"badRows,omitempty"`
	LastLoad time.Time `json:"lastLoad,omitzero"`
	Stale    bool      `json:"stale"`
	Cause    string    `json:"cause,omitempty"`
	// Pending counts the rows that take effect later, the first of them at NextChange.
	Pending    int       `json:"pending"`
	NextChange time.Time `json:"nextChange,omitzero"`
}

// Report returns the state of the zone and of each of its sources.
func (z *Zone) Report() Report {
	status, v := z.Status(), z.current.Load()
	report := Report{
		Loaded: status.Loaded, Serial: status.Serial, Changed: v.changed,
		Records: status.Records, UpdatedRecords: status.Updated, Tables: []SourceReport{},
	}
	if v.plan == nil {
		return report
	}
	report.Origin = v.plan.config.Origin
	failing := status.Stale
	if primary, ok := v.plan.role.(*primaryRole); ok {
		primary.reportSources(&report)
		failing = primary.rejected.Load() != 0
	}
	report.Secondary = v.plan.config.isSecondary()
	cause := z.failure.Load()
	switch {
	case failing && cause != nil:
		report.Cause = *cause
	case !status.Loaded:
		report.Cause = "the zone has no data yet, or it has expired"
	}
	report.Stale = report.Stale || status.Stale || !status.Loaded
	return report
}

func (r *primaryRole) reportSources(report *Report) {
	report.Master = &SourceReport{Name: r.config.File, Entries: report.Records}
	report.Master.setHealth(r.master.Health())
	for i, source := range r.tables {
		settings := r.config.Tables[i]
		table := SourceReport{Branch: settings.Spec.Label, Entries: source.current().table.Entries()}
		switch source := source.(type) {
		case *fileTable:
			table.Name = settings.Source
			table.setHealth(source.watched.Health())
		case *feedTable:
			table.Name = settings.Source
			table.setHealth(source.feed.Health())
			table.Pending, table.NextChange = source.feed.Pending()
		case *databaseTable:
			table.setHealth(source.joins.Health())
			status := source.currentFollower().Status()[source.index]
			table.Name, table.Database = settings.Name, true
			table.LastLoad, table.BadRows = status.Confirmed, status.BadRows
			if !status.Connected {
				table.Stale, table.Cause = true, status.Cause
			}
		}
		report.Stale = report.Stale || table.Stale
		report.Tables = append(report.Tables, table)
	}
}

func (s *SourceReport) setHealth(health load.Health) {
	s.LastLoad = health.Loaded
	if health.Fault != nil {
		s.Stale, s.Cause = true, health.Fault.Error()
	}
}
