// Package mcue raises and follows 3GPP Mission Critical emergency alerts from a Go program.
//
// [Start] runs a whole agent inside the program, as "mcue run" would. [Dial] connects to an agent that is running
// already. Both return an [Agent], with the same methods, events and errors:
//
//	agent, err := mcue.Start(ctx, mcue.Options{Config: "device.yaml", StateDir: "state"})
//	if err != nil {
//		return err
//	}
//	defer agent.Close()
//	events, err := agent.Events(ctx)
//	if err != nil {
//		return err
//	}
//	if _, err := agent.Raise(ctx, mcue.AlertRequest{}); err != nil {
//		return err
//	}
//	for event := range events.C {
//		fmt.Printf("%s %q\n", event.Type, event.User)
//	}
//	return events.Err()
//
// Only a person ends an emergency. No context, error or [Agent.Close] cancels an alert; only [Agent.Cancel] does.
//
// Names, IDs and notes come from other devices, and are passed on as they were heard. Escape them wherever you show
// them.
//
// The requests and answers marshal to the JSON of the control API. Later releases add fields, event types, error codes
// and warning codes, so name the fields in a literal, and give a switch a default.
package mcue
