package mcue_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/mcue/mcue"
)

// The device in these examples has no interface that exists, so they send nothing. It hosts a second user, medic1.
const exampleConfig = "testdata/embedding/device.yaml"

// must stands for the program's own handling of errors.
func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func closeAndLog(agent *mcue.Agent) {
	if err := agent.Close(); err != nil {
		log.Print(err) // The state could not be saved.
	}
}

// Raise an alert, and follow events until another user has it.
func Example() {
	ctx := context.Background()
	state := must(os.MkdirTemp("", "mcue")) // A real device keeps this folder across reboots.
	defer os.RemoveAll(state)

	agent := must(mcue.Start(ctx, mcue.Options{Config: exampleConfig, StateDir: state}))
	defer closeAndLog(agent)
	events := must(agent.Events(ctx))
	must(agent.Raise(ctx, mcue.AlertRequest{}))
	for event := range events.C {
		if event.Type == mcue.EventAcknowledged {
			fmt.Println(event.User, "has the alert")
			break
		}
	}
	// Output: sip:medic1@fire.example has the alert
}

// Connect to a running agent. Here that is one which this program has started with a socket.
func ExampleDial() {
	ctx := context.Background()
	state := must(os.MkdirTemp("", "mcue"))
	defer os.RemoveAll(state)
	socket := filepath.Join(state, "mcue.sock")

	if _, err := mcue.Dial(ctx, socket); errors.Is(err, mcue.ErrNoAgent) {
		fmt.Println("no agent yet")
	}
	running := must(mcue.Start(ctx, mcue.Options{Config: exampleConfig, StateDir: state, Socket: socket}))
	defer closeAndLog(running)

	agent := must(mcue.Dial(ctx, socket)) // With "", it finds the agent as the mcue command does.
	defer closeAndLog(agent)
	result := must(agent.Raise(ctx, mcue.AlertRequest{}))
	fmt.Println(result.User, "is in emergency:", result.Emergency)
	// Output:
	// no agent yet
	// sip:engine1@fire.example is in emergency: true
}

// Closing cancels nothing: the alert resumes at the next start.
func ExampleAgent_Close() {
	ctx := context.Background()
	options := mcue.Options{Config: exampleConfig, StateDir: must(os.MkdirTemp("", "mcue"))}
	defer os.RemoveAll(options.StateDir)

	agent := must(mcue.Start(ctx, options))
	must(agent.Raise(ctx, mcue.AlertRequest{}))
	closeAndLog(agent)

	agent = must(mcue.Start(ctx, options))
	defer closeAndLog(agent)
	fmt.Println(must(agent.Status(ctx)).Alert.State)
	// Output: active
}

// A hosted user raises an alert, and the device's own user hears it.
func ExampleAgent_As() {
	ctx := context.Background()
	state := must(os.MkdirTemp("", "mcue"))
	defer os.RemoveAll(state)
	agent := must(mcue.Start(ctx, mcue.Options{Config: exampleConfig, StateDir: state}))
	defer closeAndLog(agent)

	events := must(agent.Events(ctx))
	must(agent.As("medic1").Raise(ctx, mcue.AlertRequest{}))
	for event := range events.C {
		if event.Type == mcue.EventHeard {
			fmt.Printf("%q needs help\n", event.User)
			break
		}
	}
	// Output: "sip:medic1@fire.example" needs help
}

// Keep a display true: subscribe, draw the status, and draw it again at each event. Start over if the agent drops the
// stream.
func ExampleAgent_Events() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	state := must(os.MkdirTemp("", "mcue"))
	defer os.RemoveAll(state)
	agent := must(mcue.Start(ctx, mcue.Options{Config: exampleConfig, StateDir: state}))
	defer closeAndLog(agent)
	must(agent.As("medic1").Raise(ctx, mcue.AlertRequest{}))

	draw := func() {
		status, err := agent.Status(ctx)
		if err == nil && len(status.Heard) > 0 {
			fmt.Printf("%q: %s\n", status.Heard[0].User, status.Heard[0].State)
			stop() // This example has seen enough.
		}
	}
	for {
		events := must(agent.Events(ctx))
		draw()
		for range events.C {
			draw()
		}
		if !errors.Is(events.Err(), mcue.ErrFellBehind) {
			fmt.Println(events.Err())
			break
		}
	}
	// Output:
	// "sip:medic1@fire.example": active
	// context canceled
}

// A refusal has a stable code for the program, and a message for the user.
func ExampleError() {
	ctx := context.Background()
	state := must(os.MkdirTemp("", "mcue"))
	defer os.RemoveAll(state)
	agent := must(mcue.Start(ctx, mcue.Options{Config: exampleConfig, StateDir: state}))
	defer closeAndLog(agent)

	_, err := agent.Raise(ctx, mcue.AlertRequest{Group: "rescue"})
	if refusal, ok := errors.AsType[*mcue.Error](err); ok {
		fmt.Println(refusal.Code)
	}
	// Output: unknown-group
}
