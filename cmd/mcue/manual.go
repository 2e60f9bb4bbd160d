//go:build manual

package main

import (
	"log"
	"os"

	"github.com/spf13/cobra/doc"
)

// With the tag "manual" the program only writes its man pages to a folder. The real one is spared the libraries for that.
func init() { //nolint:gochecknoinits // It stands in for main.
	root := newRoot()
	root.DisableAutoGenTag = true
	if err := doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "mcue", Manual: "mcue manual"}, os.Args[1]); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}
