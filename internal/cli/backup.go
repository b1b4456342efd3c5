package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/control"
	"github.com/dialtree/dialtree/internal/journal"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
)

var backupUsage = usage{
	synopsis: "[-conf FILE] DIR",
	about: `
Copy the state file and the journal of each zone in a Corefile to DIR, whether or
not the server runs. Queries and updates go on, and a copy has every update that was
acknowledged before the command began. Run it in the server's working directory, as
a user who may read the state files.
Exit status: 0 if all are copied, 1 if any is not, 2 if the Corefile cannot be used.`,
	examples: `
  dialtree backup /backup/dialtree
  dialtree backup -conf /etc/dialtree/Corefile /backup/$(date +%F)`,
}

func runBackup(env Env, args []string) int {
	f := newFlags(env, "backup", backupUsage)
	corefile := f.String("conf", "Corefile", "the Corefile that names the state folders")
	operands, status, ok := f.parse(args)
	if !ok {
		return status
	}
	if len(operands) != 1 || operands[0] == "" {
		return f.usageError("name one folder for the copies")
	}
	zones, err := readZones(env, *corefile)
	if err != nil {
		f.complain("%v", err)
		return exitTrouble
	}
	var paths []string
	for _, z := range zones {
		if z.StateDir != "" {
			paths = append(paths, z.StatePath())
		}
	}
	slices.Sort(paths)
	if len(paths) == 0 {
		f.complain("no zone of %s has `state`, so there is nothing to copy", *corefile)
		return exitNegative
	}
	for _, path := range paths {
		target := backupTarget(operands[0], path, paths)
		if err := backUp(path, target, paths); err != nil {
			f.complain("%s: %v", path, err)
			status = exitNegative
			continue
		}
		fmt.Fprintln(env.Stdout, logs.Printable(path+" -> "+target))
	}
	return status
}

func backUp(path, target string, all []string) error {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return errors.New("there is no such state file; start the server once, or run this in its working directory")
	}
	folder, err := os.Stat(filepath.Dir(target))
	if err == nil && slices.ContainsFunc(all, func(other string) bool {
		stateFolder, err := os.Stat(filepath.Dir(other))
		return err == nil && os.SameFile(folder, stateFolder)
	}) {
		return fmt.Errorf("%s is a state folder; name another one", filepath.Dir(target))
	}
	taken := time.Now()
	if err := state.Backup(path, target); err != nil {
		return err
	}
	err = journal.Backup(journal.Files(journal.Folder(path)), journal.Folder(target), taken)
	if errors.Is(err, fs.ErrPermission) {
		// Like the state file, the journal can be had from the running server.
		if journal.Backup(control.Client{StatePath: path}.Journal, journal.Folder(target), taken) == nil {
			return nil
		}
	}
	if err != nil {
		return fmt.Errorf("the state file is copied, but its journal is not: %w", err)
	}
	return nil
}

// backupTarget returns where the copy of path goes. If views give one zone several state files,
// each goes into a folder that is named after its own.
func backupTarget(dir, path string, all []string) string {
	name := filepath.Base(path)
	if slices.ContainsFunc(all, func(other string) bool { return other != path && filepath.Base(other) == name }) {
		return filepath.Join(dir, url.QueryEscape(filepath.Dir(path)), name)
	}
	return filepath.Join(dir, name)
}
