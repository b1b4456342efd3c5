package authority

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/master"
	"github.com/dialtree/dialtree/internal/naptr"
	"github.com/dialtree/dialtree/internal/zone"
)

func (c *Config) scope() zone.Scope { return zone.ScopeOf(c.Origin, c.Suffix) }

func (c *Config) readMaster(job *load.Job) *zone.Layer {
	if c.File == "" {
		return c.builtInMaster()
	}
	return master.Load(job, c.File, c.Origin, c.Suffix)
}

// builtInMaster is for a zone of tables alone. It names no host of ours, so that it is the same on every server.
func (c *Config) builtInMaster() *zone.Layer {
	const ttl = 300
	header := func(rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: c.Origin, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
	}
	b := zone.NewBuilder(c.Origin, c.Suffix)
	// None of this can fail for a valid origin.
	_ = b.AddRR(&dns.SOA{
		Hdr: header(dns.TypeSOA), Ns: "localhost.", Mbox: "nobody.invalid.",
		Serial: 1, Refresh: 3600, Retry: 600, Expire: 1209600, Minttl: ttl,
	})
	_ = b.AddRR(&dns.NS{Hdr: header(dns.TypeNS), Ns: "localhost."})
	layer, _ := b.Build()
	return layer
}

// assemble returns the zone that the slots make once the parts are accepted.
// It returns nil after a fault, and while a slot has no content.
func (plan *Plan) assemble(job *load.Job, parts []*part) *zone.Snapshot {
	var contents []*content
	for _, s := range plan.listedSlots() {
		contents = append(contents, contentAfter(s, parts))
	}
	if slices.Contains(contents, nil) {
		return nil
	}
	var tables []*zone.Table
	for _, c := range contents[1:] {
		tables = append(tables, c.table)
	}
	s := plan.config.assemble(job, contents[0].layer.WithSuffix(plan.config.Suffix), tables)
	if s == nil {
		return nil
	}
	return s.WithUpdates(contentAfter(plan.updates, parts).layer)
}

// warnOfBranches logs what assemble finds of the accepted contents.
func (plan *Plan) warnOfBranches() {
	job := new(load.Job)
	plan.assemble(job, nil)
	for _, line := range job.Warnings.Lines() {
		plan.zone.log.Warning(line)
	}
}

// assemble joins a master file and tables, and adds the branch location records. It returns nil after a fault.
func (c *Config) assemble(job *load.Job, file *zone.Layer, tables []*zone.Table) *zone.Snapshot {
	faults := job.Faults.Count
	if file.Signed() && len(c.Tables)+len(c.Grants)+len(c.Branches) > 0 {
		job.Faultf(c.File, 0, "the zone is signed, and its signatures cannot cover `numbers`, `update` or `branch`; "+
			"serve it unsigned, and let the dnssec plugin sign")
		return nil
	}
	if len(c.Branches) == 0 {
		return zone.New(file, tables, nil)
	}
	positions := make(zone.Positions)
	editor, plain := file.Edit(), zone.New(file, nil, nil)
	for _, branch := range c.Branches {
		countries := branch.CountryCodes
		if own := c.scope().Prefix.CountryCode(); len(countries) == 0 && own.IsCountryCode() {
			countries = []e164.Number{own}
		} else if len(countries) == 0 {
			job.Faultf(branch.Place.File, branch.Place.Line, "the name %s holds no country code; "+
				"add the codes, as in: branch %s %d +43", c.Origin, branch.Label, branch.Position)
		}
		for _, country := range countries {
			positions[zone.Branch{Label: branch.Label, CountryCode: country}] = branch.Position
			publishBLR(job, plain, editor, branch, country)
		}
	}
	withBLRs, err := editor.Commit()
	if err != nil {
		job.Faultf(c.File, 0, "`branch` cannot add its records: %v", err)
		return nil
	}
	if job.Faults.Count > faults {
		return nil
	}
	return zone.New(withBLRs, tables, positions)
}

// checkTables reports each table in files that can answer for no name of the zone.
func (c *Config) checkTables(job *load.Job, s *zone.Snapshot) {
	tables := tablesOf(s)
	for i, t := range c.Tables {
		if t.InFiles() && !tables[i].IsEmpty() && !s.TableIsInside(i) {
			job.Faultf(t.Place.File, t.Place.Line, "no number of %s has its name in the zone %s; "+
				"check the table's label, `apex`, and the position that `branch` gives", t.Source, c.Origin)
		}
	}
}

// publishBLR adds the records if their name is this zone's to answer for.
// Otherwise the position still places the tables.
func publishBLR(job *load.Job, s *zone.Snapshot, editor *zone.Editor, branch Branch, country e164.Number) {
	file, line := branch.Place.File, branch.Place.Line
	owner := country.BranchDomain(branch.Label, country.Len(), s.Suffix())
	if s.Label() == branch.Label && s.Position(branch.Label, country) != branch.Position {
		job.Faultf(file, line, "the name %s has %q after %d digits, not %d; change the position", s.Origin(), branch.Label,
			s.Position(branch.Label, country), branch.Position)
		return
	}
	if !dns.IsSubDomain(s.Origin(), owner) {
		return
	}
	delegated := s.Presence(owner) == zone.Elsewhere
	for _, rr := range s.Records(owner) {
		delegated = delegated || rr.Header().Rrtype == dns.TypeNS && owner != s.Origin()
		if written, ok := naptr.ReadBLR(rr); ok && written.Position != branch.Position {
			job.Faultf(file, line, "the master file gives %s the position %d, not %d; keep one of the two", owner,
				written.Position, branch.Position)
			return
		}
	}
	if delegated {
		job.Warnf(file, line, "%s is delegated, so no branch location record goes there; put `branch` in the child zone",
			owner)
		return
	}
	blr := naptr.BLR{Label: branch.Label, Position: branch.Position, Suffix: s.Suffix()}
	for _, rr := range blr.Records(owner, s.SOA().TTL) {
		record, err := dnswire.FromRR(rr)
		if err == nil {
			err = editor.Add(record)
		}
		if err != nil {
			job.Faultf(file, line, "%s: %v", owner, err)
		}
	}
}

func tablesOf(s *zone.Snapshot) []*zone.Table { return zone.Internals{Snapshot: s}.Tables() }
