package clients

import (
	"errors"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/load/delimited"
	"github.com/dialtree/dialtree/plugin/internal/block"
)

// read returns the clients of the Corefile together with those of the file, and reports faults to job.
func (b *clientsBlock) read(job *load.Job) *clients.List {
	roster := b.roster.Clone()
	if b.path != "" {
		delimited.ReadColumns(job, b.path, []string{"name", "network"}, []string{"rate"}, func(cells []string) error {
			return addRow(roster, cells[0], cells[1], cells[2])
		})
	}
	if job.Err() != nil {
		return nil
	}
	for _, mention := range b.mentions() {
		if !roster.Has(mention.Name) {
			job.Faultf(mention.File, mention.Line, "the client %q is unknown; correct the name, or add it to %s",
				mention.Name, b.source())
		}
	}
	list := roster.List()
	if b.strangers.Verdict != clients.Admit && isEmpty(list) {
		job.Warnf(b.place.File, b.place.Line, "there is no client, so nobody may ask; add one to %s, or write: others allow",
			b.source())
	}
	return list
}

func isEmpty(list *clients.List) bool {
	for range list.Ranges() {
		return false
	}
	return true
}

// mentions returns the clients that tables and logs name.
func (b *clientsBlock) mentions() []block.ClientMention {
	mentions := slices.Clone(b.ClientMentions())
	for _, file := range b.recordFiles {
		for _, name := range file.clients {
			if name != clients.Others {
				mentions = append(mentions, block.ClientMention{Place: file.Place, Name: name})
			}
		}
	}
	return mentions
}

// source says in words where a client would be added.
func (b *clientsBlock) source() string {
	if b.path != "" {
		return b.path
	}
	return "`clients`"
}

// addRow takes a row of the file, whose one cell may list several networks.
func addRow(roster *clients.Roster, name, networks, rateText string) (err error) {
	rate := 0
	if rateText != "" {
		// Data frames write 100 as 100.0 in a column that has empty cells.
		rate, err = clients.ParseRate(strings.TrimSuffix(rateText, ".0"))
		if err != nil {
			return err
		}
	}
	texts := strings.Fields(strings.NewReplacer(",", " ", ";", " ").Replace(networks))
	if len(texts) == 0 {
		return errors.New("the row has no network; write one such as 192.0.2.0/24, or take the row out")
	}
	return addClient(roster, name, texts, rate)
}

func addClient(roster *clients.Roster, name string, networks []string, rate int) error {
	for _, text := range networks {
		network, err := clients.ParseNetwork(text)
		if err != nil {
			return err
		}
		if err := roster.Add(name, network, rate); err != nil {
			return err
		}
	}
	return nil
}
