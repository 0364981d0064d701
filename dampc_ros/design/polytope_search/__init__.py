"""The search for a gain and a polytopic tube. It only proposes."""
