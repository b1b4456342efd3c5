package enum

import (
	"slices"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
)

// This file accepts what the file plugin accepts and enum's own syntax would not. So changing
// `file` to `enum` never keeps a server from starting.

// fileProperties are the settings of the file plugin, which lets each of them repeat.
var fileProperties = []string{"fallthrough", "reload", "reload_by_mtime", "upstream"}

func (b *enumBlock) warn(at load.Place, message string) {
	b.leniencies = append(b.leniencies, load.Fault{File: at.File, Line: at.Line, Message: message})
}

// withoutRepeats keeps the last of each of the file plugin's properties, as that plugin does.
func (b *enumBlock) withoutRepeats(block []corefile.Statement) (kept []corefile.Statement) {
	for i, s := range block {
		isRepeated := slices.ContainsFunc(block[i+1:], func(later corefile.Statement) bool { return later.Name == s.Name })
		if isRepeated && slices.Contains(fileProperties, s.Name) {
			b.warn(s.Place, s.Name+" is given twice, and only the last counts; keep one")
			continue
		}
		if s.Name == "reload" && len(s.Args) > 1 {
			b.warn(s.Place, "reload takes one duration, and only the first counts; remove the rest")
			s.Args = s.Args[:1]
		}
		kept = append(kept, s)
	}
	return kept
}

// addZone lets a later directive replace an earlier one for the same zone, as the file plugin does,
// unless that would drop routes or updates.
func (b *enumBlock) addZone(setting zoneSetting, s corefile.Statement) error {
	at := slices.IndexFunc(b.settings, func(other zoneSetting) bool { return other.Origin == setting.Origin })
	if at < 0 {
		b.settings = append(b.settings, setting)
		return nil
	}
	const fix = "name each directive's zone after its file"
	earlier := b.settings[at]
	if len(earlier.Tables)+len(earlier.Branches)+len(earlier.Primaries) > 0 || earlier.StateDir != "" {
		return s.Faultf("the zone %s is served twice in this block; %s", setting.Origin, fix)
	}
	b.warn(s.Place, "the zone "+setting.Origin+" is served twice in this block, and only the last counts; "+fix)
	b.settings[at] = setting
	return nil
}
