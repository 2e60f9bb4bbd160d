// Command program is a device maker's program. A test builds it in a module of its own.
//
//	program start CONFIG STATE    raises an alert in its own process, and cancels it once someone is coming
//	program dial                  does the same through the agent at the default socket
//	program serve CONFIG STATE    runs an agent at the default socket, and answers each alert that it hears
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/mcue/mcue"
)

func main() {
	if err := run(context.Background(), os.Args[1], os.Args[2:]); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, mode string, args []string) error {
	agent, err := open(ctx, mode, args)
	if err != nil {
		return err
	}
	defer agent.Close()
	events, err := agent.Events(ctx)
	if err != nil {
		return err
	}
	if mode == "serve" {
		return answer(ctx, agent, events)
	}
	return raise(ctx, agent, events)
}

func open(ctx context.Context, mode string, args []string) (*mcue.Agent, error) {
	switch mode {
	case "dial":
		return mcue.Dial(ctx, "")
	case "serve":
		return mcue.Start(ctx, mcue.Options{Config: args[0], StateDir: args[1], Socket: mcue.DefaultSocket()})
	default:
		return mcue.Start(ctx, mcue.Options{Config: args[0], StateDir: args[1]})
	}
}

func answer(ctx context.Context, agent *mcue.Agent, events *mcue.Stream) error {
	fmt.Println("ready")
	for event := range events.C {
		if event.Type != mcue.EventHeard {
			continue
		}
		if _, err := agent.Respond(ctx, mcue.RespondRequest{User: string(event.User), Note: "on my way"}); err != nil {
			return err
		}
	}
	return events.Err()
}

func raise(ctx context.Context, agent *mcue.Agent, events *mcue.Stream) error {
	if _, err := agent.Raise(ctx, mcue.AlertRequest{}); err != nil {
		return err
	}
	for event := range events.C {
		switch event.Type {
		case mcue.EventRaised:
			fmt.Println(event.Type)
		case mcue.EventResponded:
			fmt.Println(event.Type, event.User, event.Note)
			if _, err := agent.Cancel(ctx, mcue.CancelRequest{}); err != nil {
				return err
			}
		case mcue.EventCancelAcknowledged:
			fmt.Println(event.Type, event.User)
			return nil
		}
	}
	return events.Err()
}
