package enum

import (
	"github.com/dialtree/dialtree/internal/check"
	"github.com/dialtree/dialtree/internal/state"
)

// offerToBackup tells `dialtree backup` of the block's state files.
func (b *enumBlock) offerToBackup() {
	for _, setting := range b.settings {
		if setting.StateDir != "" {
			check.NameStateFile(state.Path(setting.StateDir, setting.Origin))
		}
	}
}
