// Command bench measures mcue, each figure beside its baseline from the same run, and prints Markdown.
//
//	go run ./internal/lab/bench [-chart FILE.svg] [SECTION...]
//
// All its traffic stays in namespaces that it makes. docs/performance.md explains the sections.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"

	"github.com/mcue/mcue/internal/lab/nslan"
)

func main() {
	log.SetFlags(0)
	if role, ok := baselines()[os.Getenv(roleVariable)]; ok {
		log.Fatal(role())
	}
	code, err := run()
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

// run starts this program again in a sandbox. There it builds mcue, and runs the sections that were asked for.
func run() (int, error) {
	chart := flag.String("chart", "", "write the chart of time to hear against loss to this file")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if !nslan.InSandbox() {
		return nslan.RunSandboxed(ctx, os.Args[1:])
	}
	nslan.Prepare()

	dir, err := os.MkdirTemp("", "mcue-bench")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(dir)
	b := &bench{dir: dir, mcue: filepath.Join(dir, "mcue"), chart: *chart}
	build := exec.CommandContext(ctx, "go", "build", "-o", b.mcue, "github.com/mcue/mcue/cmd/mcue")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("%w: %s", err, output)
	}

	ran := 0
	for _, section := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"loss", b.loss},
		{"real-loss", b.realLoss},
		{"scale", b.scale},
		{"latency", b.latency},
		{"throughput", b.throughput},
		{"crowd", b.crowd},
		{"recovery", b.recovery},
		{"flood", b.flood},
		{"idle", b.idle},
		{"provision", b.provision},
		{"server", b.server},
		{"relay", b.relay},
		{"hosted", b.hosted},
	} {
		if flag.NArg() > 0 && !slices.Contains(flag.Args(), section.name) {
			continue
		}
		ran++
		fmt.Printf("\n### %s\n\n", section.name)
		err := section.run(ctx)
		b.cleanUp()
		if err != nil {
			return 0, fmt.Errorf("%s: %w", section.name, err)
		}
	}
	if ran < flag.NArg() {
		return 0, fmt.Errorf("not all of %v are sections", flag.Args())
	}
	return 0, nil
}
