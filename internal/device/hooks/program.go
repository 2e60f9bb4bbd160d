package hooks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/safetext"
)

const (
	// maxOutput is how much of a failed program's standard error goes in the warning.
	maxOutput = 200
	// outputPatience bounds the wait for that output, since a child of the program may keep the pipe open.
	outputPatience = time.Second
)

// run runs a hook's program once, with no shell, and returns what went wrong.
//
// The program's input and output are files, not readers and writers. So package exec neither waits for nor cuts off
// what the program leaves running.
func run(ctx context.Context, hook groupcfg.Hook, input Input) error {
	data, err := safetext.JSON(input)
	if err != nil {
		return err
	}
	ctx, stop := context.WithTimeout(ctx, hook.Timeout)
	defer stop()
	stdin, err := pipeFrom(data)
	if err != nil {
		return err
	}
	defer stdin.Close()
	stderr, said, err := pipeToHead()
	if err != nil {
		return err
	}

	program := hook.Run[0]
	cmd := exec.CommandContext(ctx, program, hook.Run[1:]...)
	cmd.Stdin = stdin
	cmd.Stderr = stderr
	killWithChildren(cmd)
	err = cmd.Run()
	_ = stderr.Close()
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return fmt.Errorf("the hook %s was killed at its limit of %v", program, hook.Timeout)
	}
	select {
	case head := <-said:
		err = errors.New(strings.Trim(err.Error()+"; "+string(head), "; \n"))
	case <-time.After(outputPatience):
	}
	return fmt.Errorf("the hook %s failed: %w", program, err)
}

// pipeFrom returns a file that yields data.
func pipeFrom(data []byte) (*os.File, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	go func() {
		defer writer.Close()
		_, _ = writer.Write(data) // The program need not read it.
	}()
	return reader, nil
}

// pipeToHead returns a file to write to, and a channel that yields the first maxOutput bytes. The rest is discarded.
func pipeToHead() (*os.File, <-chan []byte, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	said := make(chan []byte, 1)
	go func() {
		defer reader.Close()
		head, _ := io.ReadAll(io.LimitReader(reader, maxOutput))
		said <- head
		_, _ = io.Copy(io.Discard, reader)
	}()
	return writer, said, nil
}
