package authority

import (
	"encoding/json"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/dialtree/dialtree/internal/load/image"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/state"
)

// This file names the images that give a zone its quick restart.

const (
	masterImage      = "master"
	transferredImage = "transferred"
)

func (c *Config) images(log logs.Logger) image.Folder {
	if c.StateDir == "" {
		return image.Folder{}
	}
	return image.Folder{Path: state.ImageFolder(c.statePath()), Log: log}
}

// imageName tells apart the tables of a zone, also two that read one source in different ways.
func (t Table) imageName() string {
	source := t.Source
	if t.InDatabase() {
		source = t.Name // The copy in the state file outlives a change of the URL, too.
	}
	spec, _ := json.Marshal(t.Spec) // It cannot fail for this type.
	return fmt.Sprintf("table-%016x", xxhash.Sum64(append(spec, source...)))
}

// tableImage returns nil without a state folder.
func (c *Config) tableImage(t Table, log logs.Logger) *image.File {
	subject := t.Source
	if t.InDatabase() {
		subject = "table " + t.Name // The URL may hold a password.
	}
	return c.images(log).File(t.imageName(), subject)
}

// dropUnusedImages frees the disk of what earlier configurations have left.
func (c *Config) dropUnusedImages(log logs.Logger) {
	names := []string{masterImage}
	if c.isSecondary() {
		names = append(names, transferredImage)
	}
	for _, t := range c.Tables {
		names = append(names, t.imageName())
	}
	c.images(log).KeepOnly(names)
}
