//go:build manual

package main

import (
	"log"
	"os"

	"github.com/spf13/cobra/doc"
)

// With the build tag "manual", the program only writes its man pages to the folder that its argument names.
// The tag keeps the libraries for that out of the real binary.
func init() { //nolint:gochecknoinits // It stands in for main.
	root := newRoot()
	root.DisableAutoGenTag = true
	header := &doc.GenManHeader{Section: "1", Source: "mcue", Manual: "mcue manual"}
	if err := doc.GenManTree(root, header, os.Args[1]); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}
